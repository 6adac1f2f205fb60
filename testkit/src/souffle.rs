//! The Soufflé programs of `testkit/souffle.cases`, each with the rows that it must give.

pub struct Case {
    pub name: &'static str,
    pub program: &'static str,
    /// A [`line`] for each output.
    pub expected: String,
}

/// A relation's name and the rows of its file, sorted, with spaces for tabs.
pub fn line(relation: &str, file: &str) -> String {
    let mut rows: Vec<String> = file.lines().map(|row| format!(" {}", row.replace('\t', " "))).collect();
    rows.sort();
    format!("{relation}:{}\n", rows.join(" |"))
}

/// A case starts with `=== name`, and its rows come after `---`.
pub fn cases() -> Vec<Case> {
    let case = |text: &'static str| {
        let (name, rest) = text.split_once('\n').expect("a case has a name");
        let (program, expected) = rest.split_once("\n---\n").expect("a case has rows");
        Case { name, program, expected: format!("{}\n", expected.trim_end()) }
    };
    include_str!("../souffle.cases").split("=== ").skip(1).map(case).collect()
}
