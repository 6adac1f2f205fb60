//! Random programs on floats and wide ints, with empty cells and the ints at both ends of the range among them.

use super::{Dice, Inputs, Sample, declarations, filled};
use crate::reference::{Facts, Real, Value};

/// `w` is a column of wide ints, and `f` one of floats. A capital may be empty.
pub const INPUTS: Inputs = &[("sale", "wif"), ("road", "iif"), ("event", "ww"), ("gauge", "WF")];

const WIDE_INTS: &[i64] = &[1 << 40, 1 << 40, (1 << 40) + 1, 1 << 52, -(1 << 45), (1 << 31) - 1, 1 << 31, 0, 2, -3];
const EXTREME_INTS: &[i64] = &[i64::MAX, i64::MIN, i64::MIN + 7, i64::MIN + (1 << 32)];
const FLOATS: &[f64] = &[0.0, 0.5, 0.5, 1.0, 2.0, 0.1, 2.75, 1e-9, 3e15];

const OUTPUTS: &[&str] = &[
    "{ (a, #FLOAT) | (a, x, y) in #FLOATS }",
    "{ (#WIDE, b) | (a, b) in #WIDES }",
    "{ (#WIDE, #FLOAT) | (a, b) in #WIDES, (a, x, y) in #FLOATS, #TEST }",
    "{ (a, b) | (a, x, _) in #FLOATS, (b, _, y) in #FLOATS, x == y }",
    "{ (a, b) | (a, x, _) in #FLOATS, (b, _, y) in #FLOATS, #FLOAT < 1.5 }",
    "{ (a, c) | (a, b) in #WIDES, (k, c) in #WIDES, k == #WIDE }",
    "{ (a, b, c) | (a, b) in event, (b, c) in #WIDES, (c, a) in #WIDES }",
    "{ (a, b) | (a, b) in #WIDES, not (member (#WIDE, a) (freeze #WIDES)) }",
    "{ (a, x) | (a, x, y) in #FLOATS, not (member (#FLOAT) (freeze { p | (_, _, p) in sale })) }",
    "{ x | (1099511627776, _, x) in sale } \\/ { a | (a, _, 0.5) in sale } \\/ { b | (2, b) in #WIDES }",
    "{ (a, v) | (a, v) in gauge, v != 'null } \\/ { (b, a) | (a, b) in #WIDES }",
    "{ (v, x) | (a, v) in gauge, (a, x, _) in #FLOATS }",
    "{ (a, b) | (a, v) in gauge, (b, v) in gauge }",
    "{ (a + 1, v * 2.0) | (a, v) in gauge }",
    "{ n + n | (n, _) in gauge \\/ { (x, y) | (_, x, y) in #FLOATS } }",
    "#REDUCE (freeze { (x, y) | (_, x, y) in #FLOATS })",
    "{ (a, #REDUCE (freeze { (x, y) | (a, x, y) in #FLOATS })) | (a, _) in event }",
    "{ (x, size (freeze { a | (a, x, _) in #FLOATS }), count { y | (_, x, y) in #FLOATS }) | (_, _, x) in road }",
    "{ (a, set.sum_by (fun b -> #WIDE) (freeze { b | (a, b) in #WIDES })) | (a, _) in event }",
    "{ (k, set.min s, set.max s) | (k, s) in set.group (freeze (gauge \\/ #WIDES)) }",
    "{ (a, freeze { #FLOAT | (a, x, y) in #FLOATS }) | (a, _) in event }",
    "{ (a, at_least (#FLOAT)) | (a, x, y) in #FLOATS }",
    "{ (b, at_most (#WIDE)) | (a, b) in #WIDES }",
    "let rec far u = {(0, at_most 0.0)} \\/ { (b, d + w) | (a, d) in far u, (a, b, w) in road } in far ()",
    "let rec far u = { (a, at_most b) | (a, b) in event } \\/
     { (c, d + abs (b / 4)) | (a, d) in far u, (a, b) in #WIDES, (c, _) in event } in far ()",
    "graph.closure #WIDES",
    "{ (b, #FLOAT) | (a, b) in graph.closure event, (a, x, y) in #FLOATS }",
    "let rec from u = { (a, x, b) | (a, _, x) in sale, (a, b) in event } \\/
     { (a, x * 1.0, c) | (a, x, b) in from u, (b, c) in event, c != a } in from ()",
    "{ (a, t) | (a, b) in #WIDES, (t, _) in event, a <= t, t < b }",
    "{ (a, set.max (freeze { y | (_, _, y) in road, y < x })) | (a, x, _) in #FLOATS }",
    "{ r.b | r in { {a = a, b = #FLOAT} | (a, x, y) in #FLOATS }, r.a > 0 }",
    "let rec halved n x = if n <= 0 then x else halved (n - 1) (x / 2.0) in { (a, halved n x) | (a, n, x) in sale, n < 4 }",
    "{ to_string x ++ to_string a | (a, x, _) in #FLOATS }",
    "{ a + n | (a, _) in event, n in range 0 3 }",
];

const CHOICES: &[(&str, &[&str])] = &[
    (
        "#FLOATS",
        &[
            "{ (a, p, to_float n) | (a, n, p) in sale }",
            "{ (a, p, w) | (a, n, p) in sale, (n, _, w) in road }",
            "{ (a, w, w - 0.5) | (a, _, w) in road }",
            "{ (a, v, v) | (a, v) in gauge, v != 'null }",
        ],
    ),
    ("#WIDES", &["event", "event", "{ (a, n) | (a, n, _) in sale }", "{ (a * 1048576, b) | (a, b, _) in road }"]),
    (
        "#FLOAT",
        &["x", "x + y", "x - y", "x * y + 1.0", "sqrt (abs x) * y", "min x y", "y / (x + 1.0)", "-x", "floor y"],
    ),
    ("#WIDE", &["a", "b + 1", "a - b", "a / 1024 * 1024", "b % 7", "bit_xor a b", "max a b", "shift_right a 9 * 3"]),
    ("#TEST", &["a < b", "x <= y", "a != b", "x * y > 0.25", "to_float a > x", "to_int y != a"]),
    (
        "#REDUCE",
        &[
            "set.min",
            "set.max",
            "set.sum_by (fun (_, y) -> y)",
            "set.sum_by (fun (x, y) -> #FLOAT)",
            "set.mean_by (fun (x, y) -> #FLOAT)",
            "set.max_by (fun (x, y) -> #FLOAT)",
        ],
    ),
];

impl Dice {
    pub(super) fn number(&mut self, kind: char) -> Value {
        match kind {
            'W' | 'F' if self.one_in(4) => Value::Symbol("'null".into(), None),
            'w' | 'W' if self.one_in(60) => Value::Int(self.pick(EXTREME_INTS)),
            'w' | 'W' => Value::Int(self.pick(WIDE_INTS)),
            _ => Value::Float(Real(self.pick(FLOATS))),
        }
    }
}

pub fn numeric_sample(seed: u64) -> Sample {
    let mut dice = Dice::new(seed);
    let outputs = (0..1 + dice.below(2)).map(|number| format!("output d{number} = {}\n", dice.pick(OUTPUTS)));
    let text = format!("import set import graph\n{}{}", declarations(INPUTS), String::from_iter(outputs));
    let program = filled(text, CHOICES, &mut dice);
    let mut rows = |columns: &str| (0..dice.below(16)).map(|_| dice.row(columns)).collect();
    Sample { program, facts: INPUTS.iter().map(|&(name, columns)| (name.to_owned(), rows(columns))).collect() }
}

/// With enough rows for statistics, bulk indexes and whole batches. Near ids are joined, so that recursions stay small.
pub fn large_numeric_sample(seed: u64) -> Sample {
    const CLUSTER: usize = 6;
    let mut dice = Dice::new(seed);
    let (clusters, stride) = (150 + dice.below(100), dice.pick(&[1 << 24, (1 << 33) + 1, -(1 << 44)]));
    let mut facts = Facts::new();
    for &(name, columns) in INPUTS {
        for _ in 0..300 + dice.below(400) {
            let first = CLUSTER * dice.below(clusters);
            let cell = |kind: char| match kind {
                'W' | 'F' if dice.one_in(20) => Value::Symbol("'null".into(), None),
                'i' => Value::Int((first + dice.below(CLUSTER)) as i64),
                'w' | 'W' => Value::Int((first + dice.below(CLUSTER)) as i64 * stride),
                _ => Value::Float(Real(dice.below(3_000) as f64 / 8.0)),
            };
            facts.entry(name.to_owned()).or_default().push(columns.chars().map(cell).collect());
        }
    }
    Sample { facts, ..numeric_sample(seed) }
}
