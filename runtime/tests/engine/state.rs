//! The state folder. `cli/tests/cli/state.rs` has the crashes.

use crate::support::{limited, printed};
use lamvee::{Engine, Error, Program, Value};
use lamvee_testkit::random::Dice;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const PEOPLE: &str =
    "input person(id: int, name: string, height: float?) input tag(text: string?) output person output tag";
const STORED: &str = r#"person = {(-9223372036854775808, "", -0.5), (1, "Zoë\t\"", 'null), (4294967296, "b", 1e+300)}
tag = {"", 'null}
"#;

fn open(text: &str, folder: &Path) -> Result<Engine, Error> {
    limited(Program::compile(text).unwrap().engine().retractable().workers(1).state(folder)).start()
}

fn outputs(text: &str, folder: &Path) -> Result<(u64, String), Error> {
    let engine = open(text, folder)?;
    Ok((engine.commit()?.number, printed(&engine)))
}

fn refusal(text: &str, folder: &Path) -> String {
    let Err(Error::Folder(message)) = open(text, folder) else { panic!("the folder opens") };
    message
}

/// Three commits, which leave `STORED`.
fn fill(folder: &Path) {
    let (engine, null) = (open(PEOPLE, folder).unwrap(), Value::Symbol("null".to_owned()));
    assert_eq!(engine.restored(), None);
    engine.insert("person", [(i64::MIN, "", -0.5), (1 << 32, "b", 1e300), (2, "gone", 0.0)]).unwrap();
    engine.commit().unwrap();
    engine.insert("person", [(1, "Zoë\t\"", null.clone())]).unwrap();
    engine.insert("tag", [null, "".into()]).unwrap();
    engine.commit().unwrap();
    engine.remove("person", [(2, "gone", -0.0), (3, "absent", 0.0)]).unwrap();
    engine.commit().unwrap();
    engine.insert("tag", ["never committed"]).unwrap();
}

#[test]
fn a_later_engine_has_the_last_commit_and_counts_on() {
    let folder = tempfile::tempdir().unwrap();
    fill(folder.path());
    assert_eq!(outputs(PEOPLE, folder.path()).unwrap(), (2, STORED.to_owned()));

    // This one only grows, renames the columns, lacks one input and has another.
    let other = Program::compile(
        "input person(a: int, b: string, c: float?) input new(n: int) output ids = new \\/ { a | (a, _, _) in person }",
    );
    let engine = limited(other.unwrap().engine().state(folder.path())).start().unwrap();
    assert!(engine.is_restored("person") && !engine.is_restored("new"));
    engine.insert("new", [7]).unwrap();
    assert_eq!((engine.restored(), engine.commit().unwrap().number), (Some(2), 3));
    assert_eq!(printed(&engine), "ids = {-9223372036854775808, 1, 7, 4294967296}\n");
    drop(engine);
    assert_eq!(outputs(PEOPLE, folder.path()).unwrap(), (3, STORED.to_owned()));
}

/// `lamvee stream` wrote each `tests/state-N` when that version was fixed. They must never be written again.
fn kept(version: u32) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for entry in std::fs::read_dir(format!("{}/tests/state-{version}", env!("CARGO_MANIFEST_DIR"))).unwrap() {
        let path = entry.unwrap().path();
        let mut copy = std::fs::File::create(folder.path().join(path.file_stem().unwrap())).unwrap();
        let mut file = std::fs::File::open(&path).unwrap();
        match path.extension() {
            Some(_) => std::io::copy(&mut flate2::read::GzDecoder::new(file), &mut copy).unwrap(),
            None => std::io::copy(&mut file, &mut copy).unwrap(),
        };
    }
    folder
}

/// Each file with its bytes, but for the lock.
fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| !path.ends_with("lock")).map(|path| (path.clone(), std::fs::read(path).unwrap())).collect()
}

const TURNED: &str = "input person(height: float?, name: string, id: int)
    output ids = { id | (_, _, id) in person }";
const IDS: &str = "ids = {-9223372036854775808, 1, 4294967296}\n";

#[test]
fn a_folder_of_version_1_opens_and_takes_the_names_of_its_first_program() {
    let folder = kept(1);
    let before = contents(folder.path());
    assert!(refusal(TURNED, folder.path()).contains("no names for them yet"));
    // Either float could be the old one.
    refusal("input person(id: int, name: string, a: float?, b: float?)", folder.path());
    assert!(contents(folder.path()) == before);

    // This program lacks `person`, which waits for its names.
    let tags = outputs("input tag(text: string?, n: int?) output tag", folder.path()).unwrap();
    assert_eq!(tags, (4, "tag = {(\"\", 'null), ('null, 'null)}\n".to_owned()));
    assert_eq!(std::fs::read_to_string(folder.path().join("FORMAT")).unwrap(), "lamvee state 2\n");
    outputs("input person(id: int, name: string, height: float?)", folder.path()).unwrap();
    assert_eq!(outputs(TURNED, folder.path()).unwrap(), (4, IDS.to_owned()));
}

#[test]
fn a_folder_of_each_version_opens_whole() {
    for version in [1, 2] {
        let folder = kept(version);
        for _ in 0..2 {
            assert_eq!(outputs(PEOPLE, folder.path()).unwrap(), (4, STORED.to_owned()));
        }
    }
    assert_eq!(outputs(TURNED, kept(2).path()).unwrap(), (4, IDS.to_owned()));
}

#[test]
fn columns_go_by_name() {
    let program = |columns: &str| format!("input r({columns}) output r");
    let first = "a: int, b: int, c: string?";
    for (columns, expected) in [
        ("b: int, a: int, c: string?", Ok(r#"(2, 1, "x")"#)),
        ("a: int, z: int, y: string?", Ok(r#"(1, 2, "x")"#)),
        ("n: float?, c: string?, b: int?, a: int", Ok(r#"('null, "x", 2, 1)"#)),
        ("a: int, b: int, c: string?, d: string?", Ok(r#"(1, 2, "x", 'null)"#)),
        ("a: int, b: int", Err("the column `c` would be lost")),
        ("b: int, z: int, c: string?", Err("the column `a` would be lost")),
        ("a: int, z: int?, c: string?", Err("the column `b` would be lost")),
        ("a: int, b: float, c: string?", Err("the column `b` cannot change from int to float")),
        ("a: int, b: int, c: string", Err("the column `c` cannot change from string? to string")),
        ("a: int, b: int, c: string?, d: int", Err("the new column `d` is not optional")),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let engine = open(&program(first), folder.path()).unwrap();
        engine.insert("r", [(1, 2, "x")]).and_then(|()| engine.commit()).unwrap();
        drop(engine);
        let before = contents(folder.path());
        let Ok(row) = expected else {
            let message = refusal(&program(columns), folder.path());
            assert!(message.contains(expected.unwrap_err()) && message.contains("To migrate"), "{message}");
            assert!(contents(folder.path()) == before);
            continue;
        };
        // A start that never commits leaves the folder to the old program.
        drop(open(&program(columns), folder.path()).unwrap());
        assert_eq!(outputs(&program(first), folder.path()).unwrap().1, "r = {(1, 2, \"x\")}\n");
        for _ in 0..2 {
            assert_eq!(outputs(&program(columns), folder.path()).unwrap(), (0, format!("r = {{{row}}}\n")));
        }
        // The old row is the one that a removal finds.
        let engine = open(&program(columns), folder.path()).unwrap();
        engine.commit().unwrap();
        engine.remove("r", engine.snapshot("r").unwrap().elements()).and_then(|()| engine.commit()).unwrap();
        drop(engine);
        assert_eq!(outputs(&program(columns), folder.path()).unwrap(), (1, "r = {}\n".to_owned()));
    }
}

#[test]
fn the_columns_of_a_souffle_program_go_by_name_too() {
    let folder = tempfile::tempdir().unwrap();
    let start = |columns: &str| {
        let text = format!(".type P = [x: number]\n.decl r({columns})\n.input r\n.output r");
        Program::compiler().path("p.dl").compile(&text).unwrap().engine().state(folder.path()).start()
    };
    let engine = start("a: symbol, b: symbol, p: P").unwrap();
    engine.insert("r", [("a", "b", "[1]")]).and_then(|()| engine.commit()).unwrap();
    drop(engine);
    assert!(matches!(start("a: symbol, b: symbol, p: symbol"), Err(Error::Folder(_))));
    let engine = start("b: symbol, a: symbol, p: P").unwrap();
    engine.commit().unwrap();
    assert!(printed(&engine).starts_with(r#"r = {("b", "a", "#), "{}", printed(&engine));
}

#[test]
fn no_flip_of_the_header_loses_an_acknowledged_commit_after_a_crash() {
    let (running, crashed) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let text = "input r(n: int) output r";
    let engine = open(text, running.path()).unwrap();
    for n in 0..3 {
        engine.insert("r", [n]).and_then(|()| engine.commit()).unwrap();
    }
    for bit in 0..8 {
        for (path, mut bytes) in contents(running.path()) {
            if path.ends_with("rows.redb") {
                bytes[9] ^= 1 << bit;
            }
            std::fs::write(crashed.path().join(path.file_name().unwrap()), bytes).unwrap();
        }
        match outputs(text, crashed.path()) {
            Ok(found) => assert_eq!(found, (2, "r = {0, 1, 2}\n".to_owned()), "bit {bit}"),
            Err(error) => assert!(error.to_string().contains("damaged"), "{error}"),
        }
    }
}

#[test]
fn another_version_of_redb_is_no_damage() {
    for version in [2, 4] {
        let folder = kept(2);
        let mut bytes = std::fs::read(folder.path().join("rows.redb")).unwrap();
        // Each of the two commit slots starts with it.
        (bytes[64], bytes[192]) = (version, version);
        std::fs::write(folder.path().join("rows.redb"), bytes).unwrap();
        let message = refusal(PEOPLE, folder.path());
        assert!(message.contains(&format!("version {version} of redb's")) && !message.contains("damage"), "{message}");
    }
}

#[test]
fn a_commit_that_is_top_is_kept_and_one_that_passes_a_limit_is_not() {
    let text =
        "input r(n: int) def from n = {n} \\/ from (n + 1) output o = { 6 / n | n in r } \\/ for 9 in r -> from 0";
    let folder = tempfile::tempdir().unwrap();
    let limits = lamvee::Limits::default().facts(1_000).time(std::time::Duration::from_secs(60));
    let engine =
        Program::compile(text).unwrap().engine().retractable().limits(limits).state(folder.path()).start().unwrap();
    engine.insert("r", [0, 2]).unwrap();
    assert!(matches!(engine.commit(), Err(Error::Top { .. })));
    engine.insert("r", [9]).unwrap();
    assert!(matches!(engine.commit(), Err(Error::Limit { .. })));
    drop(engine);

    let engine = open(text, folder.path()).unwrap();
    assert!(matches!(engine.commit(), Err(Error::Top { .. })));
    engine.remove("r", [0]).unwrap();
    assert_eq!((engine.commit().unwrap().number, printed(&engine)), (1, "o = {3}\n".to_owned()));
}

#[test]
fn a_folder_that_cannot_be_used_gets_a_clear_error_and_stays_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fill(folder.path());
    let first = open(PEOPLE, folder.path()).unwrap();
    assert!(refusal(PEOPLE, folder.path()).contains("another engine is using it"));
    drop(first);

    let changed = refusal("input person(id: int, name: string, height: float)", folder.path());
    assert!(changed.contains("`person` has the columns (id: int, name: string, height: float?), and the program"));
    for (name, bytes, expected) in [
        ("FORMAT", Some("lamvee state 3\n"), "format version 3, from a newer release"),
        ("FORMAT", Some("?"), "damaged"),
        ("FORMAT", None, "damaged"),
        ("rows.redb", Some(""), "damaged"),
        ("rows.redb", Some("some other file, of no great length"), "damaged"),
        ("rows.redb", None, "damaged"),
    ] {
        std::fs::rename(path(name), path("saved")).unwrap();
        bytes.into_iter().for_each(|bytes| std::fs::write(path(name), bytes).unwrap());
        let message = refusal(PEOPLE, folder.path());
        assert!(message.contains(expected), "{message}");
        std::fs::rename(path("saved"), path(name)).unwrap();
    }
    assert_eq!(outputs(PEOPLE, folder.path()).unwrap(), (2, STORED.to_owned()));
}

#[test]
fn damage_is_found_or_is_harmless() {
    let folder = tempfile::tempdir().unwrap();
    fill(folder.path());
    let (file, mut dice) = (folder.path().join("rows.redb"), Dice::new(3));
    let whole = std::fs::read(&file).unwrap();
    let in_use: Vec<usize> = (0..whole.len()).filter(|&at| whole[at] != 0 && whole[at] != 255).collect();
    let mut refused = 0;
    for round in 0..200 {
        let mut bytes = whole.clone();
        match round % 10 {
            0 => bytes.truncate(dice.below(whole.len())),
            // The header says which of two commits is the last.
            1 => bytes[9] ^= 1 << dice.below(3),
            2 => bytes[dice.below(320)] ^= 1 << dice.below(8),
            _ => bytes[dice.pick(&in_use)] ^= 1 << dice.below(8),
        }
        std::fs::write(&file, &bytes).unwrap();
        match outputs(PEOPLE, folder.path()) {
            Ok(found) => assert_eq!(found, (2, STORED.to_owned()), "round {round}"),
            Err(Error::Folder(_)) => {
                assert!(std::fs::read(&file).unwrap() == bytes, "round {round} has changed the file");
                refused += 1;
            }
            Err(other) => panic!("{other}"),
        }
    }
    assert!(refused > 30, "{refused}");
}

#[test]
fn the_folder_shrinks_with_its_rows() {
    let folder = tempfile::tempdir().unwrap();
    let engine = open("input r(text: string) output n = size (freeze r)", folder.path()).unwrap();
    let size = || std::fs::metadata(folder.path().join("rows.redb")).unwrap().len();
    let rows = |round: usize| (0..5_000).map(move |n| format!("{n:02000}{round}"));
    for round in 0..3 {
        engine.insert("r", rows(round)).unwrap();
        engine.commit().unwrap();
        assert!(size() > 10_000_000);
        engine.remove("r", rows(round).skip(10)).unwrap();
        engine.commit().unwrap();
        assert!(size() < 5_000_000, "{}", size());
    }
}
