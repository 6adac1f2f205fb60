//! The floors of the runtime, and those of the compiler, import only downwards.

/// From the bottom. Those on one floor do not import each other either.
type Floors = &'static [&'static [&'static str]];

const COMPILER: Floors = &[
    &["util", "calendar", "imports", "kind", "options", "repr"],
    &["source", "constant", "input", "primitive"],
    &["order", "syntax", "ir"],
    &["souffle"],
    &["interface"],
    &["term"],
    &["infer"],
    &["assemble", "check"],
    &["lower", "optimize", "plan", "editor"],
    &["why"],
    &["unit"],
];

const RUNTIME: Floors = &[
    &["base"],
    &["words"],
    &["value"],
    &["flow", "host", "machine"],
    &["cluster"],
    &["grow", "retract"],
    &["files", "durable"],
    &["drive"],
    &["why"],
    &["api"],
];

fn files_in(path: &std::path::Path) -> Vec<std::path::PathBuf> {
    if path.is_file() {
        return vec![path.to_owned()];
    }
    std::fs::read_dir(path).unwrap().flat_map(|entry| files_in(&entry.unwrap().path())).collect()
}

/// Checks the sources in a folder, and gives their lines of code.
fn code_on(floors: Floors, root: &str) -> Vec<String> {
    let floor = |name: &str| floors.iter().position(|names| names.contains(&name));
    let parts = std::fs::read_dir(root).unwrap().map(|entry| entry.unwrap().path());
    let (mut imports, mut code) = (0, Vec::new());
    for part in parts.filter(|path| !path.ends_with("lib.rs")) {
        let own = part.file_stem().unwrap().to_str().unwrap();
        let own_floor = floor(own).unwrap_or_else(|| panic!("{part:?} is on no floor"));
        for file in files_in(&part) {
            let text = std::fs::read_to_string(&file).unwrap();
            for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
                for path in line.split("crate::").skip(1) {
                    let other = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
                    assert!(other == own || floor(other).is_some_and(|other| other < own_floor), "{file:?}: {line}");
                    imports += 1;
                }
                code.push(line.to_owned());
            }
        }
    }
    assert!(imports > 100, "{imports}");
    code
}

#[test]
fn no_floor_of_the_runtime_imports_a_higher_one_or_the_compilers_terms() {
    let code = code_on(RUNTIME, concat!(env!("CARGO_MANIFEST_DIR"), "/src"));
    assert_eq!(code.iter().find(|line| line.contains("compiler::term")), None);
}

#[test]
fn no_floor_of_the_compiler_imports_a_higher_one() {
    code_on(COMPILER, concat!(env!("CARGO_MANIFEST_DIR"), "/../compiler/src"));
}
