//! The state folder. `cli/tests/cli/state.rs` has the crashes.

use crate::support::{limited, printed};
use lamvee::{Engine, Error, Program, Value};
use lamvee_testkit::random::Dice;
use std::path::Path;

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
    engine.insert("new", [7]).unwrap();
    assert_eq!((engine.restored(), engine.commit().unwrap().number), (Some(2), 3));
    assert_eq!(printed(&engine), "ids = {-9223372036854775808, 1, 7, 4294967296}\n");
    drop(engine);
    assert_eq!(outputs(PEOPLE, folder.path()).unwrap(), (3, STORED.to_owned()));
}

/// `lamvee stream` wrote `tests/state-1` when version 1 was fixed. It must never be written again.
#[test]
fn a_folder_of_version_1_opens() {
    let (folder, kept) = (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/state-1"));
    std::fs::copy(kept.join("FORMAT"), folder.path().join("FORMAT")).unwrap();
    let mut packed = flate2::read::GzDecoder::new(std::fs::File::open(kept.join("rows.redb.gz")).unwrap());
    std::io::copy(&mut packed, &mut std::fs::File::create(folder.path().join("rows.redb")).unwrap()).unwrap();
    assert_eq!(outputs(PEOPLE, folder.path()).unwrap(), (4, STORED.to_owned()));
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
    assert!(
        changed
            .contains("`person` has the columns (int, string, float?), and the program declares (int, string, float)")
    );
    for (name, bytes, expected) in [
        ("FORMAT", Some("lamvee state 2\n"), "format version 2, from a newer release"),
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
        std::fs::write(&file, bytes).unwrap();
        match outputs(PEOPLE, folder.path()) {
            Ok(found) => assert_eq!(found, (2, STORED.to_owned()), "round {round}"),
            Err(Error::Folder(_)) => refused += 1,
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
