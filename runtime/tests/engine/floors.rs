//! The floors of the runtime import only downwards.

/// From the bottom. Those on one floor do not import each other either.
const FLOORS: &[&[&str]] = &[
    &["base"],
    &["words"],
    &["value"],
    &["flow"],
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

#[test]
fn no_floor_imports_a_higher_one_or_the_compilers_terms() {
    let floor = |name: &str| FLOORS.iter().position(|names| names.contains(&name));
    let folders =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src")).unwrap().map(|entry| entry.unwrap().path());
    let mut imports = 0;
    for folder in folders.filter(|path| !path.ends_with("lib.rs")) {
        let own = folder.file_name().unwrap().to_str().unwrap();
        for file in files_in(&folder) {
            let text = std::fs::read_to_string(&file).unwrap();
            for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
                assert!(!line.contains("compiler::term"), "{file:?}: {line}");
                for path in line.split("crate::").skip(1) {
                    let other = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
                    assert!(
                        other == own || floor(other).is_some_and(|other| other < floor(own).unwrap()),
                        "{file:?}: {line}"
                    );
                    imports += 1;
                }
            }
        }
    }
    assert!(imports > 100, "{imports}");
}
