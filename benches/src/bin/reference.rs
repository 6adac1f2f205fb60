//! `reference PROGRAM FOLDER`: runs the reference interpreter, and prints the outputs.

use lamvee_testkit::reference::{Facts, Meaning, Reference, Value};

fn main() -> std::io::Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let reference = Reference::new(&std::fs::read_to_string(&arguments[1])?).expect("the program compiles");
    let mut facts = Facts::new();
    for entry in std::fs::read_dir(&arguments[2])? {
        let path = entry?.path();
        let cell = |text: &str| text.parse().map_or_else(|_| Value::Str(text.into()), Value::Int);
        let rows = std::fs::read_to_string(&path)?.lines().map(|line| line.split('\t').map(cell).collect()).collect();
        facts.insert(path.file_stem().unwrap_or_default().to_string_lossy().into_owned(), rows);
    }
    // Each observation is made from nothing, with twice the fuel of the last, until two are the same.
    let mut last = None;
    for fuel in (3..20).map(|power| 1 << power) {
        let (meaning, _) = reference.with_fuel(&facts, fuel, u64::MAX).expect("there is no limit on steps");
        if let Some(Meaning::Outputs(text)) = last.replace(meaning.clone()).filter(|earlier| *earlier == meaning) {
            print!("{text}");
            break;
        }
    }
    Ok(())
}
