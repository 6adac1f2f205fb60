//! Runs the examples and the manual's programs.
//!
//! A program ends in a comment that starts with `$ lamvee`, and then gives what that command prints.

use crate::support::{Ended, Folder, lamvee, root};
use std::path::{Path, PathBuf};

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let found = entries.flat_map(|path| if path.is_dir() { files(&path, extension) } else { vec![path] });
    found.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

fn command_and_output(program: &str) -> Option<(Vec<&str>, String)> {
    let mut lines = program.split_once("-- $ lamvee ")?.1.lines();
    Some((lines.next()?.split(' ').collect(), lines.map(|line| format!("{}\n", &line[3..])).collect()))
}

#[test]
fn every_example_prints_what_it_says_without_a_warning() {
    for path in files(&root().join("examples"), "lv").iter() {
        Ended::of(lamvee(root(), &["check", "--strict", path.to_str().unwrap()]).spawn().unwrap()).success();
        if path.ends_with("service/src/reach.lv") || path.ends_with("tpch/tables.lv") {
            continue;
        }
        let text = std::fs::read_to_string(path).unwrap();
        let (arguments, expected) = command_and_output(&text).unwrap_or_else(|| panic!("{path:?} has no command"));
        assert!(path.ends_with(arguments[1]));
        assert_eq!(Ended::of(lamvee(root(), &arguments).spawn().unwrap()).success(), expected, "{path:?}");
    }
}

#[test]
fn the_readme_shows_what_its_first_command_prints() {
    let [readme, example] =
        ["README.md", "examples/debian/debian.lv"].map(|name| std::fs::read_to_string(root().join(name)).unwrap());
    assert!(readme.contains(&command_and_output(&example).unwrap().1));
}

/// A block that is marked `csv NAME` is a file for the programs after it.
#[test]
fn every_program_in_the_manual_prints_what_it_says() {
    let mut programs = 0;
    for page in files(&root().join("docs"), "md") {
        let (text, folder) = (std::fs::read_to_string(&page).unwrap(), Folder::with(&[]));
        for (kind, body) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
            if let Some(name) = kind.strip_prefix("csv ") {
                folder.write(name, body);
            } else if kind == "lamvee" {
                let (arguments, expected) = command_and_output(body).unwrap_or_else(|| panic!("no command in {body}"));
                folder.write(arguments[1], body);
                let ended = folder.run(&arguments.join(" "));
                let printed =
                    if arguments[0] == "check" { format!("{}\n", ended.err.trim_end()) } else { ended.success() };
                assert_eq!(printed, expected, "{page:?}\n{body}");
                programs += 1;
            }
        }
    }
    assert!(programs >= 10, "{programs}");
}
