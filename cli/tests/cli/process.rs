//! The process among others: the system's limits, signals, links and pipes.

#![cfg(target_os = "linux")]

use crate::support::{EVENS, Ended, Folder, PATHS};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

/// Runs `lamvee` from a shell that has first run `setup`.
fn after(setup: &str, folder: &Folder, arguments: &str) -> Child {
    let script = format!("{setup}; exec \"$0\" {arguments} --timeout 120");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_lamvee")]).current_dir(folder.path("."));
    // Under `nohup` the tests ignore a hang-up, and a shell cannot undo what it inherits.
    // SAFETY: `signal` may be called between `fork` and `exec`, and the default action runs no code of ours.
    unsafe {
        shell.pre_exec(|| {
            libc::signal(libc::SIGHUP, libc::SIG_DFL);
            Ok(())
        });
    }
    shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn a_run_stops_within_the_limits_of_the_system() {
    let folder = Folder::with(&[("p.lv", "output pairs = { (a, b) | a in range 0 100000, b in range 0 100000 }")]);
    for limit in ["ulimit -d 400000", "ulimit -v 900000"] {
        let ended = Ended::of(after(limit, &folder, "run p.lv --count -j 2"));
        assert!(ended.code == 4 && ended.err.contains("the memory limit of"), "{limit}: {ended:?}");
        let ended = Ended::of(after(limit, &folder, "run p.lv --count -j 2 --max-memory 8G"));
        assert!(ended.code == 4 && ended.err.contains("the system has refused"), "{limit}: {ended:?}");
    }
}

#[test]
fn a_large_request_stays_within_the_memory_limit() {
    let folder = Folder::with(&[("p.lv", PATHS)]);
    let mut child = folder.command("stream p.lv --max-memory 100M").spawn().unwrap();
    let request = format!(r#"{{"insert": "edge", "rows": [{}[1,2]]}}"#, "[1,2],".repeat((28 << 20) / 6));
    writeln!(child.stdin.as_ref().unwrap(), "{request}\n{{\"commit\": true}}").unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.contains("error") || line.contains(r#""commit": 1"#)));
    let peak = peak_mebibytes(&child);
    assert!(peak < 150, "{peak}");
    child.kill().and_then(|()| child.wait()).unwrap();
}

fn peak_mebibytes(child: &Child) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.split_whitespace().next().unwrap().parse::<u64>().unwrap() >> 10
}

/// The REPL outlives a run that is stopped, so its peak can still be read.
fn peak_until(program: &str, flags: &str, expected: &str) -> u64 {
    let folder = Folder::with(&[("p.lv", program)]);
    let mut child = folder.command(&format!("repl p.lv {flags}")).spawn().unwrap();
    writeln!(child.stdin.as_ref().unwrap(), "size (freeze o)\nended").unwrap();
    let lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let said: String = lines.take_while(|line| !line.contains("ended")).collect();
    assert!(said.contains(expected), "{said}");
    let peak = peak_mebibytes(&child);
    child.kill().and_then(|()| child.wait()).unwrap();
    peak
}

#[test]
fn a_table_does_not_double_past_the_memory_limit() {
    let program = "def p = { (a, b, a * b % 1000) | a in range 0 100000, b in range 0 100000 }
        def o = p \\/ { (b, a, c) | (a, b, c) in o }";
    for limit in [150, 200, 270] {
        let peak = peak_until(program, &format!("-j 1 --max-memory {limit}M"), "the memory limit");
        assert!(peak < limit + limit / 8, "{peak} MiB for a limit of {limit}");
    }
}

#[test]
fn many_strata_on_many_workers_keep_to_the_limits() {
    let stratum = |n: usize| format!("def r{n} = {{ x | x in {{1, 2}}, not (member x (freeze r{})) }}\n", n - 1);
    let strata: String = (1..=300).map(stratum).collect();
    let program = format!("def r0 = {{1}}\n{strata}def from n = {{n}} \\/ from (n + 1)\ndef o = r300 \\/ from 0");
    let peak = peak_until(&program, "-j 64 --timeout 2 --max-memory 1G", "the time limit");
    assert!(peak < 1024, "{peak} MiB");
}

#[test]
fn a_hang_up_ends_a_run_unless_it_is_ignored() {
    let folder = Folder::with(&[("evens.lv", EVENS)]);
    for (setup, cause) in [(":", "interrupted"), ("trap '' HUP", "--max-facts")] {
        let mut child = after(setup, &folder, "run evens.lv --watch --max-facts 1000000");
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        lines.next().unwrap().unwrap();
        rustix::process::kill_process(rustix::process::Pid::from_child(&child), rustix::process::Signal::HUP).unwrap();
        lines.for_each(drop);
        let ended = Ended::of(child);
        assert!(ended.code == 4 && ended.err.contains(cause), "{setup}: {ended:?}");
    }
}

#[test]
fn an_output_goes_where_a_symbolic_link_leads() {
    let program = "output a = {1} output b = {2} output c = {3}";
    let folder = Folder::with(&[("p.lv", program), ("kept/a.csv", "old"), ("out/other", "")]);
    for (link, target) in
        [("out/a.csv", "../kept/a.csv"), ("out/b.csv", "../kept/new.csv"), ("out/c.csv", "/dev/stdout")]
    {
        std::os::unix::fs::symlink(target, folder.path(link)).unwrap();
    }
    assert_eq!(folder.run("run p.lv -D out").success(), "3\n");
    assert_eq!([folder.read("kept/a.csv"), folder.read("kept/new.csv")], ["1\n", "2\n"]);
    assert!(["a", "b", "c"].iter().all(|name| folder.path(&format!("out/{name}.csv")).is_symlink()));
}
