//! Real processes on loopback.

use crate::support::{EVENS, Ended, Folder, PATHS};
use lamvee_testkit::random::{Sample, any_sample};
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::Child;
use std::sync::{Mutex, MutexGuard};

/// A port is free for a moment before its process takes it, so these tests take turns.
fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

fn write_hosts(folder: &Folder, count: usize) {
    let listeners: Vec<TcpListener> = (0..count).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
    folder
        .write("hosts", &listeners.iter().map(|free| format!("{}\n", free.local_addr().unwrap())).collect::<String>());
}

fn start(folder: &Folder, lines: &[&str]) -> Vec<Child> {
    write_hosts(folder, lines.len());
    let start = |(index, line)| folder.command(&format!("{line} --hosts hosts --process {index}")).spawn().unwrap();
    lines.iter().enumerate().map(start).collect()
}

/// How process 0 ends. The others must end alike, and print nothing.
fn together(folder: &Folder, line: &str, processes: usize) -> Ended {
    let mut all: Vec<Ended> = start(folder, &vec![line; processes]).into_iter().map(Ended::of).collect();
    assert!(all[1..].iter().all(|other| other.code == all[0].code && other.out.is_empty()), "{line}: {all:?}");
    all.swap_remove(0)
}

#[test]
fn every_case_ends_as_in_one_process() {
    let _turn = turn();
    for case in lamvee_testkit::cases::all() {
        let folder = Folder::with(&[("case.lv", &case.program)]);
        for (processes, flags) in [(2, "-j 2"), (3, "-j 1 --without pin")] {
            together(&folder, &format!("run case.lv {flags} {}", case.flags.join(" ")), processes).meets(&case);
        }
    }
}

#[test]
fn every_souffle_case_ends_as_in_one_process() {
    let _turn = turn();
    for case in lamvee_testkit::souffle::cases() {
        let folder = Folder::with(&[("case.dl", case.program)]);
        let ended = together(&folder, "run case.dl -j 2 --word-size 32", 2);
        let mut remarks = ended.err.lines().filter(|line| line.starts_with(char::is_alphabetic));
        assert!(ended.code == 0 && remarks.all(|line| line.starts_with("warning: Soufflé refuses this")), "{ended:?}");
        let relations = case.expected.lines().filter_map(|line| line.split(':').next());
        let line = |name| lamvee_testkit::souffle::line(name, &folder.read(&format!("{name}.csv")));
        assert_eq!(relations.map(line).collect::<String>(), case.expected, "{}", case.name);
    }
}

#[test]
fn random_programs_end_as_in_one_process() {
    let (_turn, mut compared) = (turn(), 0);
    for seed in lamvee_testkit::seeds(190) {
        let Sample { program, facts } = any_sample(seed + (4 << 32));
        let folder = Folder::with(&[("p.lv", &program)]);
        for (name, rows) in facts {
            let line =
                |row: &Vec<_>| format!("[{}]\n", row.iter().map(ToString::to_string).collect::<Vec<_>>().join(","));
            folder.write(&format!("{name}.jsonl"), &rows.iter().map(line).collect::<String>().replace("'null", "null"));
        }
        let spread = if seed / 6 % 2 == 0 { " --without pin" } else { "" };
        let line = format!("run p.lv -F . --max-facts 300000 -j {}{spread}", 1 + seed / 2 % 2);
        let alone = folder.run(&line);
        if alone.code != 4 {
            let first = together(&folder, &line, 2 + seed as usize % 2);
            assert_eq!((first.code, first.out), (alone.code, alone.out), "seed {seed}\n{program}\n{}", first.err);
            compared += 1;
        }
    }
    assert!(compared * 10 > lamvee_testkit::seeds(190).count() * 9);
}

#[test]
fn strings_on_real_input_and_counts() {
    let (_turn, example) = (turn(), crate::support::root().join("examples/debian/depends.csv"));
    let program = "import graph input depends(package: string, dependency: string)
        output cycles = graph.cycles depends output gnome = graph.reaches depends \"gnome\"";
    let folder = Folder::with(&[("p.lv", program), ("depends.csv", &std::fs::read_to_string(example).unwrap())]);
    assert_eq!(together(&folder, "run p.lv -F . -j 1 --count", 2).success(), "cycles\t135\ngnome\t1146\n");
}

/// Each process numbers the names in its own way, so a mask that is routed by its column must be split.
#[test]
fn masks_of_strings_go_to_the_workers_of_their_bits() {
    let (_turn, line) = (turn(), |n: usize| format!("n{}\tn{}\n", n * 7919 % 5003, (n / 3 * 104_729 + n % 3) % 5003));
    let edges: String = (0..4_000).map(line).collect();
    let program = "input edge(src: string, dst: string)
        def p = edge \\/ { (x, z) | (x, y) in p, (y, z) in edge }
        def q = p \\/ { (x, y) | (x, z) in q, (y, z) in edge, not (member (x, y) (freeze p)) }
        output p  output q  output both = { (x, y) | (x, y) in q, (x, y) in p }";
    let folder = Folder::with(&[("p.lv", program), ("edge.facts", &edges)]);
    let plan = folder.run("explain p.lv -F .").success();
    assert!(plan.contains("table q: hashed, column 1 as bit masks, spread by (1)"), "{plan}");
    let expected = folder.run("run p.lv -F . -j 1 --count --without replicate").success();
    assert_eq!(folder.run("run p.lv -F . -j 3 --count").success(), expected);
    assert_eq!(together(&folder, "run p.lv -F . -j 2 --count", 2).success(), expected);
}

#[test]
fn processes_say_what_differs() {
    let (_turn, changed) = (turn(), PATHS.replace("path", "road"));
    let folder = Folder::with(&[("p.lv", PATHS), ("q.lv", &changed), ("a.csv", "1,2"), ("b.csv", "1,3")]);
    for (other, expected) in [
        ("run q.lv -i edge=a.csv -j 1", "the program differs"),
        ("run p.lv -i edge=b.csv -j 1", "the input `edge` differs"),
        ("run p.lv -i edge=a.csv -j 2", "the worker count differs"),
    ] {
        let children = start(&folder, &["run p.lv -i edge=a.csv -j 1", other]);
        children.into_iter().for_each(|child| Ended::of(child).fails(1, expected));
    }
}

#[test]
fn a_process_that_never_comes_is_named() {
    let (_turn, folder) = (turn(), Folder::with(&[("p.lv", "output o = 1")]));
    write_hosts(&folder, 2);
    for (index, absent) in [(0, 1), (1, 0)] {
        let expected =
            format!("process {absent} at {} has not come", folder.read("hosts").lines().nth(absent).unwrap());
        folder.run(&format!("run p.lv --hosts hosts --process {index} --patience 0.3")).fails(1, &expected);
    }
}

#[test]
fn a_process_that_is_killed_in_mid_run_is_named() {
    let (_turn, folder) = (turn(), Folder::with(&[("evens.lv", EVENS)]));
    for victim in [0, 2] {
        write_hosts(&folder, 3);
        let spawn = |index: usize| {
            let mut command = folder.command(&format!("run evens.lv -j 1 --hosts hosts --process {index}"));
            command.env("RUST_LOG", "lamvee::cluster=info").spawn().unwrap()
        };
        let mut children: Vec<Child> = (0..3).map(spawn).collect();
        // The trace of the handshake shows that the run has begun.
        for child in &mut children {
            let mut line = String::new();
            BufReader::with_capacity(1, child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
            assert!(line.contains("connect"), "{line}");
        }
        children[victim].kill().unwrap();
        children.remove(victim).wait().unwrap();
        children.into_iter().for_each(|child| Ended::of(child).fails(1, &format!("process {victim} at 127.0.0.1:")));
    }
}

#[test]
fn a_limit_on_one_process_stops_all() {
    let (_turn, folder) = (turn(), Folder::with(&[("evens.lv", EVENS)]));
    // A counter would otherwise stay on the first process, and the second have no facts.
    let line = "run evens.lv -j 1 --count --without pin";
    let children = start(&folder, &[line, &format!("{line} --max-facts 20000")]);
    for ended in children.into_iter().map(Ended::of) {
        assert!(ended.code == 4 && ended.err.contains("--max-facts"), "{ended:?}");
    }
}
