//! The binary in the place of `souffle`.

use crate::support::{Ended, Folder, root};
use std::process::{Command, Stdio};

const DOUBLE: &str = ".decl n, twice(x: number) .input n .output twice\ntwice(x + x) :- n(x).";

/// Runs a file of the folder, in which `souffle` is a link to the binary.
fn start(folder: &Folder, line: &str) -> Ended {
    _ = std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_lamvee"), folder.path("souffle"));
    let mut command = Command::new("timeout");
    command.current_dir(folder.path("")).args(["120", "env"]).args(line.split_whitespace());
    Ended::of(
        command
            .env_remove("RUST_LOG")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap(),
    )
}

#[test]
fn it_takes_souffles_flags_and_has_64_bits() {
    let folder = Folder::with(&[("rules.txt", DOUBLE), ("in/n.facts", "2000000000\n")]);
    for (line, expected) in [
        ("./souffle --fact-dir=in --output-dir . --jobs auto -w --legacy -c -p log rules.txt", "4000000000\n"),
        ("LAMVEE_WORD_SIZE=32 ./souffle -Fin rules.txt", "-294967296\n"),
        ("./souffle rules.txt -P fact-dir:in -j2", "4000000000\n"),
    ] {
        assert_eq!(start(&folder, line).success(), "");
        assert_eq!(folder.read("twice.csv"), expected, "{line}");
    }
    assert!(folder.run("souffle --version").success().contains("\nWord size: 64 bits\n"));
    folder.run("souffle -g out.cpp rules.txt").fails(2, "-g (--generate) asks for C++");
}

#[test]
fn run_warns_once_of_a_wrap_unless_it_is_told_the_size() {
    let folder = Folder::with(&[("p.dl", DOUBLE), ("n.facts", "2000000000\n2000000001\n1\n")]);
    let ended = folder.run("run p.dl");
    assert!(ended.code == 0 && ended.err.matches("warning").count() == 1 && ended.err.contains("p.dl:2:"), "{ended:?}");
    folder.run("run p.dl --word-size 32").success();
    assert_eq!(folder.read("twice.csv"), "-294967296\n-294967294\n2\n");
    folder.run("run p.dl --word-size 64").success();
    assert_eq!(folder.read("twice.csv"), "2\n4000000000\n4000000002\n");
}

#[test]
fn it_refuses_a_subtype_that_run_warns_of() {
    let folder = Folder::with(&[(
        "p.dl",
        ".type A <: number .decl a(x: A) .decl n(x: number) .printsize a\nn(1). a(x) :- n(x).",
    )]);
    folder.run("souffle p.dl").fails(1, "p.dl:2:9");
    assert_eq!(folder.run("souffle --legacy p.dl").success(), "a\t1\n");
    let ended = folder.run("run p.dl");
    assert!(ended.out == "a\t1\n" && ended.err.contains("no subtype of `A`"), "{ended:?}");
}

#[test]
fn an_executable_needs_neither_its_source_nor_its_folder() {
    let program = "#include \"n.dl\"\n.decl twice(x: number) .output twice twice(x * FACTOR) :- n(x).";
    let folder =
        Folder::with(&[("src/p.dl", program), ("src/n.dl", ".decl n(x: number) .input n"), ("in/n.facts", "4\n")]);
    start(&folder, "./souffle -M FACTOR=2 -o built src/p.dl").success();
    assert!(!folder.path("twice.csv").exists());
    std::fs::remove_dir_all(folder.path("src")).unwrap();
    std::fs::rename(folder.path("built"), folder.path("in/moved")).unwrap();
    start(&folder, "in/moved --facts=in --output out -j 2").success();
    assert_eq!(folder.read("out/twice.csv"), "8\n");
}

#[test]
fn a_library_is_loaded_only_where_it_is_asked_for() {
    let program = ".pragma \"libraries\" \"own\" .functor answer(): number .decl n(x: number) .output n n(@answer()).";
    let folder = Folder::with(&[("p.dl", program), ("lib/.keep", ""), ("p.lv", "import \"p.dl\" as p output n = p.n")]);
    std::fs::rename(lamvee_testkit::functors::build(&folder.path("lib"), 64), folder.path("lib/libown.so")).unwrap();
    folder.run("souffle -L lib p.dl").fails(1, "these functors are missing: `answer`");
    folder.run("souffle -L lib -l own p.dl").success();
    assert_eq!(folder.read("n.csv"), "42\n");
    std::fs::rename(folder.path("lib/libown.so"), folder.path("libfunctors.so")).unwrap();
    folder.run("run p.dl --word-size 64").success();
    folder.run("run p.lv").fails(1, "these functors are missing: `answer`");
    assert_eq!(folder.run("run p.lv -l functors").success(), "n = {42}\n");
}

#[test]
fn the_benchmarks_lifter_gives_one_answer() {
    let program = std::fs::read_to_string(root().join("benches/programs/lifter.dl")).unwrap();
    let folder = Folder::with(&[("lifter.dl", &program)]);
    lamvee_testkit::functors::build(&folder.path(""), 64);
    lamvee_testkit::machine::write_facts(&folder.path(""), 3, 1).unwrap();
    let answer = |ended: Ended| [ended.success(), folder.read("report.csv"), folder.read("way.csv")];
    let expected = answer(start(&folder, "./souffle lifter.dl"));
    assert!(expected[1].contains("EXPORTED_0\tcode\t") && expected[1].contains("function_0x"), "{expected:?}");
    for flags in ["-j 3", "-j 2 --without phase"] {
        assert_eq!(answer(folder.run(&format!("run lifter.dl --word-size 64 {flags}"))), expected, "{flags}");
    }
}
