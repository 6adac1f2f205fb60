//! Long bodies, which can change their order as they run, and recursions of which only a part is asked for.

use super::{Dice, INPUTS, Sample, declarations, filled};
use crate::reference::Value;

const VARIABLES: &[&str] = &["s", "t", "u", "v", "w", "x"];

const CHOICES: &[(&str, &[&str])] = &[
    (
        "#RECURSION",
        &[
            "def r = #STEP \\/ { (x, z) | (x, y) in r, (y, z) in #BASE }",
            "def r = #STEP \\/ { (x, z) | (x, y) in #BASE, (y, z) in r }",
            "def r = #STEP \\/ { (x, z) | (x, y) in r, (y, z) in r }",
            "def r = { (x, y) | (x, y, _) in arc } \\/ { (x, z) | (x, y, _) in arc, (y, z) in r }",
            "def r = #STEP \\/ { (x, z) | (x, y) in #BASE, (y, z) in r, #TEST } \\/ { (x, z) | (x, y) in r, (z, y) in #BASE }",
            "def r = { (x, x) | x in node } \\/ { (x, z) | (x, a) in #BASE, (a, y) in r, (z, y) in #BASE }",
            "def r = #STEP \\/ { (x, z) | (x, y) in r, (y, w) in #BASE, (w, z) in r, #TEST }",
            "def r = #STEP \\/ { (x, z) | (x, y) in #BASE, (y, z) in odd }\ndef odd = { (x, z) | (y, x) in #BASE, (y, z) in r } \\/ { (x, 1) | x in node }",
            "def r = #STEP \\/ { (z, x) | (x, y) in r, (y, z) in #BASE, #TEST }",
            "def r = graph.closure #BASE",
            "def r = { (x, z) | (x, y) in #BASE, (y, z) in graph.closure edge, #TEST }",
        ],
    ),
    (
        "#QUESTION",
        &[
            "{ y | (#INT, y) in r }",
            "{ x | (x, #INT) in r }",
            "{ (x, y) | x in {#INT, #INT, #INT}, (x, y) in r }",
            "{ (x, y) | x in node, (x, y) in r }",
            "{ (x, y) | (#INT, x, _) in arc, (y, x) in r }",
            "{ 1 | (#INT, #INT) in r }",
            "{ 1 | (x, y) in r, x > y }",
            "{ x | (x, x) in r }",
            "{ (x, y) | (x, y) in r, (y, x) in r }",
            "{ y | (_, y) in edge, not (member (#INT, y) (freeze r)) }",
            "size (freeze { y | (#INT, y) in r })",
            "size (freeze { x | (x, x) in r })",
            "{ 6 / y | (#INT, y) in r }",
            "{ (v, size (freeze { y | (v, y) in r })) | v in node }",
            "{ (v, size (freeze { y | (y, v) in graph.closure #BASE })) | v in {#INT, #INT} }",
        ],
    ),
    ("#STEP", &["{ (x, y) | (x, y) in #BASE }"]),
    ("#BASE", &["edge", "edge", "edge", "p0", "p1"]),
    ("#TEST", &["true", "x != z", "x <= y", "y in node", "not (member y (freeze node))", "6 / (y + 3) > 0"]),
    ("#INT", &["0", "1", "2", "3", "70"]),
];

/// A body of three to five matches, each with a variable of those before it.
fn long_rule(dice: &mut Dice, head: &str, relations: &[(&str, usize)]) -> String {
    let (mut bound, mut body) = (vec![VARIABLES[0].to_owned()], Vec::new());
    for atom in 0..3 + dice.below(3) {
        let (name, arity) = dice.pick(relations);
        let (key, known) = (dice.below(arity), dice.pick(&bound));
        let argument = |at: usize| match dice.below(12) {
            _ if at == key => known.clone(),
            0 => "#INT".to_owned(),
            1 | 2 => "_".to_owned(),
            _ => bound.push_mut(dice.pick(VARIABLES).to_owned()).clone(),
        };
        body.push(format!("({}) in {name}", Vec::from_iter((0..arity).map(argument)).join(", ")));
        let (a, b) = (dice.pick(&bound), dice.pick(&bound));
        match dice.below(16) {
            0 => body.push(format!("{a} {} {b}", dice.pick(&["<", "<=", "!="]))),
            1 => body.push(format!("not (member ({a}, {b}) (freeze edge))")),
            2 => body.push(format!("let {} = ({a} + {b}) % 4", bound.push_mut(format!("m{atom}")))),
            _ => {}
        }
    }
    format!("def {head} = {{ ({}, {}) | {} }}\n", dice.pick(&bound), dice.pick(&bound), body.join(", "))
}

pub fn joins_sample(seed: u64) -> Sample {
    let mut dice = Dice::new(seed);
    let given = [("edge", 2), ("edge", 2), ("arc", 3), ("node", 1)];
    let all = [&given[..], &[("p0", 2), ("p0", 2), ("p1", 2), ("p1", 2)]].concat();
    let mut text = String::from("def p0 = { (y, x) | (x, y) in edge, x < y }\n") + &long_rule(&mut dice, "p1", &given);
    for head in ["p0", "p1"] {
        for _ in 0..dice.below(3) {
            text += &long_rule(&mut dice, head, &all);
        }
    }
    text += "#RECURSION\noutput a = #QUESTION\n";
    text += dice.pick(&[
        "",
        "output b = #QUESTION\n",
        "output p0\noutput p1\n",
        "output p1\noutput n = size (freeze p1)\n",
    ]);
    let program = format!("import graph\n{}{}", declarations(INPUTS), filled(text, CHOICES, &mut dice));
    // Demand pays only where a column has several times the values that are asked for.
    let values = dice.pick(&[6, 12, 40]);
    let mut rows = |columns: &str| {
        let count = if columns.len() == 1 { 1 + dice.below(4) } else { values + dice.below(2 * values) };
        let mut row = |_| {
            let mut row = dice.row(columns);
            for cell in row.iter_mut().filter(|cell| matches!(cell, Value::Int(_))) {
                if !dice.one_in(6) {
                    *cell = Value::Int(dice.below(values) as i64);
                }
            }
            row
        };
        (0..count).map(&mut row).collect()
    };
    Sample { program, facts: INPUTS.iter().map(|&(name, columns)| (name.to_owned(), rows(columns))).collect() }
}
