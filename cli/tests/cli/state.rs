//! `--state`, through crashes and a full disk.

use crate::support::{Ended, Folder, PATHS};
use lamvee_testkit::for_seeds;
use lamvee_testkit::random::Dice;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::time::Duration;

const STREAM: &str = "stream p.lv --retractable --state state -F . -j 2";

/// The rows after a commit. The files give those of commit 0.
fn edges(commit: u64) -> BTreeSet<[u64; 2]> {
    let mut dice = Dice::new(commit);
    (0..12).map(|_| [dice.below(16) as u64, dice.below(16) as u64]).chain([[100 + commit, 0]]).collect()
}

fn csv(commit: u64) -> String {
    edges(commit).iter().map(|[x, y]| format!("{x},{y}\n")).collect()
}

fn request(commit: u64) -> String {
    let (remove, insert) =
        (json!({"remove": "edge", "rows": edges(commit - 1)}), json!({"insert": "edge", "rows": edges(commit)}));
    if commit.is_multiple_of(2) {
        format!("{}\n", json!({"transaction": [remove, insert]}))
    } else {
        format!("{remove}\n{insert}\n{}\n", json!({"commit": true}))
    }
}

/// The whole lines that a process has written, up to its death.
fn lines(child: &mut std::process::Child) -> impl Iterator<Item = Value> + use<> {
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    lines.map_while(|line| serde_json::from_str(&line.unwrap()).ok())
}

#[test]
fn after_a_kill_at_any_moment_every_acknowledged_commit_is_there_and_none_in_part() {
    for_seeds(6, |seed| {
        let (folder, mut dice) = (Folder::with(&[("p.lv", PATHS), ("edge.csv", &csv(0))]), Dice::new(seed));
        let mut acknowledged = 0;
        for _ in 0..6 {
            // Some die while they make the folder, or repair it after the last death.
            for _ in 0..dice.below(3) {
                let mut starting = folder.command(STREAM).spawn().unwrap();
                std::thread::sleep(Duration::from_micros(dice.below(40_000) as u64));
                starting.kill().and_then(|()| starting.wait()).unwrap();
            }
            let mut child = folder.command(STREAM).spawn().unwrap();
            let mut answers = lines(&mut child);
            let first =
                answers.next().unwrap_or_else(|| panic!("{:?}", std::io::read_to_string(child.stderr.take().unwrap())));
            let restored = first["commit"].as_u64().unwrap();
            assert!((acknowledged..=acknowledged + 1).contains(&restored), "{restored} after {acknowledged}");
            folder.write("now.csv", &csv(restored));
            let fresh: Value =
                serde_json::from_str(&folder.run("run p.lv -i edge=now.csv --format json").success()).unwrap();
            assert_eq!(first["added"], fresh["path"]);

            let requests: String = (restored + 1..restored + 40).map(request).collect();
            child.stdin.as_ref().unwrap().write_all(requests.as_bytes()).unwrap();
            let mut done = answers.filter(|line| line["done"] == true).map(|line| line["commit"].as_u64().unwrap());
            acknowledged = done.nth(dice.below(10)).unwrap();
            std::thread::sleep(Duration::from_micros(dice.below(3_000) as u64));
            child.kill().and_then(|()| child.wait()).unwrap();
            acknowledged = done.last().unwrap_or(acknowledged);
        }
    });
}

#[test]
fn a_second_process_is_refused_and_the_files_count_only_once() {
    let folder = Folder::with(&[("p.lv", PATHS), ("edge.csv", "0,1\n")]);
    let mut first = folder.command(STREAM).spawn().unwrap();
    let mut answers = lines(&mut first);
    answers.next().unwrap();
    folder.run(STREAM).fails(1, "another engine is using it");
    drop(first.stdin.take());
    assert_eq!(answers.last(), Some(json!({"commit": 1, "done": true})));
    Ended::of(first).success();

    folder.write("edge.csv", "not read");
    let expected = r#"{"commit": 1, "output": "path", "added": [[0, 1]], "removed": []}
{"commit": 1, "done": true}
{"commit": 2, "output": "path", "added": [[5, 6]], "removed": []}
{"commit": 2, "done": true}
"#;
    assert_eq!(folder.feed(STREAM, r#"{"insert": "edge", "rows": [[5, 6]]}"#).success(), expected);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_fails_the_commit_and_loses_nothing() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let folder = Folder::with(&[("p.lv", "input r(text: string) output n = size (freeze r)")]);
    let mut child = folder.command(STREAM).spawn().unwrap();
    let mut answers = lines(&mut child);
    answers.find(|line| line["done"] == true).unwrap();
    let room = Some(3 << 20);
    prlimit(Some(Pid::from_child(&child)), Resource::Fsize, Rlimit { current: room, maximum: room }).unwrap();

    let commits = (1..100u64).find(|commit| {
        let rows = Vec::from_iter((0..100).map(|n| format!("{commit}-{n:01000}")));
        writeln!(child.stdin.as_ref().unwrap(), "{}", json!({"transaction": [{"insert": "r", "rows": rows}]})).unwrap();
        answers.find(|line| line["output"].is_null()).unwrap()["error"].is_string()
    });
    assert_eq!(answers.next(), None);
    Ended::of(child).fails(1, "cannot write to the state folder");
    let last = commits.unwrap() - 1;
    assert!(
        last > 2
            && folder
                .run(STREAM)
                .success()
                .starts_with(&format!(r#"{{"commit": {last}, "output": "n", "value": {last}00}}"#))
    );
}

#[test]
fn an_input_that_is_new_to_the_folder_starts_with_its_file() {
    let folder =
        Folder::with(&[("p.lv", "input user(name: string) output allowed = user"), ("user.csv", "ada\nbob\n")]);
    folder.run(STREAM).success();
    let denying = "input user(name: string) input deny(name: string)
        output allowed = { u | u in user, not (member u (freeze deny)) }";
    folder.write("p.lv", denying);
    folder.write("user.csv", "eve\n");
    folder.write("bad.csv", "a,b\n");
    folder.write("first.csv", "bob\n");
    folder.write("second.csv", "ada\n");
    folder.run(&format!("{STREAM} -i deny=bad.csv")).fails(1, "bad.csv");
    // No line ever allows bob. The second time, `deny` is stored.
    for (file, commit) in [("first.csv", 2), ("second.csv", 3)] {
        let out = folder.run(&format!("{STREAM} -i deny={file}")).success();
        let expected = format!(r#"{{"commit": {commit}, "output": "allowed", "added": ["ada"], "removed": []}}"#);
        assert!(out.starts_with(&expected) && out.lines().count() == 3, "{out}");
    }
}
