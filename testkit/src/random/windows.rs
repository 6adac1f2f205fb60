//! Random programs that sum up groups and ranges, and join on order.

use super::numbers::INPUTS;
use super::{Dice, Sample, declarations, filled};
use crate::reference::{Real, Value};

/// Each has rows `(k, t, v)`, whose position `t` is of one kind, and the tests on that `t` and the asking row's `s`.
const POSITIONS: &[(&[&str], &str)] = &[
    (
        &[
            "{ (a, b, w) | (a, b, w) in road }",
            "{ (n % 2, a, n) | (a, n, _) in sale }",
            "{ (0, a, b) | (a, b) in event }",
            "{ (let rec fold n = if n < 2 then n else fold (n / 3) in fold (n % 50), a, n) | (a, n, _) in sale }",
        ],
        "#ON_INTS",
    ),
    (&["{ (b % 2, w, a) | (a, b, w) in road }", "{ (n % 3, p, p) | (_, n, p) in sale }"], "#ON_FLOATS"),
    (&["{ (0, to_string a, b) | (a, b, _) in road }", "{ (b % 2, (w, a), b) | (a, b, w) in road }"], "#ON_ANY"),
    (&["{ (0, v, 1) | (_, v) in gauge } \\/ { (0, a, 2) | (a, _) in gauge }"], "#ON_INTS"),
];

const OUTPUTS: &[&str] = &[
    "{ (k, s, #SUMMARY (freeze #RANGE)) | (k, s, _) in rows }",
    "{ (s, #SUMMARY g, #SUMMARY g) | (k, s, _) in rows, let g = freeze #RANGE }",
    "{ (u, #SUMMARY (freeze #RANGE)) | (k, s, u) in rows, k == 0 }",
    "{ (k, s, x) | (k, s, _) in rows, x in freeze #RANGE, size (freeze #RANGE) < 3 }",
    "{ (k, s) | (k, s, _) in rows, not (member () (freeze { () | (k, t, _) in rows, #TESTS })) }",
    "{ (s, t, v) | (k, s, _) in rows, (k, t, v) in rows, #TESTS }",
    "{ (u, s) | (k, s, u) in rows, (k, t, _) in rows, #TESTS }",
    "{ (u, s) | (k, s, u) in rows, (j, t, u) in rows, j != 1, #TESTS }",
    "{ (k, s, for (k, t, v) in rows, #TESTS -> #BOUND v) | (k, s, _) in rows }",
    "{ (u, s) | (k, s, u) in rows, #COUNTED }",
    "{ (u, s, count #RANGE) | (k, s, u) in rows }",
    "{ (u, s, size (freeze { (v, t) | (k, t, v) in rows, v != u, #TESTS })) | (k, s, u) in rows }",
    "{ (u, s, count { v | (k, t, v) in rows, #TESTS, v != u }) | (k, s, u) in rows }",
    "{ (k, s, set.#QUANTIFIER (fun (t, _) -> #CONJUNCTION) (freeze { (t, v) | (k, t, v) in rows })) | (k, s, _) in rows }",
    "{ (k, s, size (freeze { #ELEMENT | (k, t, v) in rows, not (#CONJUNCTION) })) | (k, s, _) in rows }",
    "{ (s, t) | (_, s, _) in rows, (_, t, _) in rows, #TESTS }",
    "let rec on u = { (k, t) | (k, t, v) in rows, size (freeze { x | (k, x, _) in rows, x < t }) == 0 }
       \\/ { (k, set.min (freeze { t | (k, t, _) in rows, t > s })) | (k, s) in on u } in on ()",
    "{ (k, #SUMMARY g, #SUMMARY g) | (k, g) in set.group (freeze { (k, t, v) | (k, t, v) in rows }) }",
    "{ (k, #SUMMARY g) | (k, g) in set.group_by (fun (t, _) -> t) (freeze { (t, v) | (_, t, v) in rows }) }",
    "{ (k, set.sum_by (fun r -> r.v + r.v) g) | (k, g) in set.group_by (fun r -> r.k) (freeze { {k = k, t = t, v = v} | (k, t, v) in rows }) }",
    "{ (x, #HELPER x g) | (_, g) in set.group (freeze { (k, t, v) | (k, t, v) in rows }), x in g }",
    "set.largest_of_groups 2 (freeze rows) \\/ set.smallest_of_groups 1 (freeze rows)",
    "(set.largest 3 (freeze rows), set.smallest 2 (freeze { ((t, k), v) | (k, t, v) in rows }))",
];

const COUNTED: &[&str] = &[
    "size (freeze #RANGE) == 0",
    "size (freeze #RANGE) != 2",
    "1 + size (freeze #RANGE) <= 3",
    "1 < size (freeze #RANGE)",
];

const CHOICES: &[(&str, &[&str])] = &[
    ("#RANGE", &["{ #ELEMENT | (k, t, v) in rows, #TESTS }", "{ #ELEMENT | (j, t, v) in rows, #TESTS, j != 1 }"]),
    ("#ELEMENT", &["(t, v)", "(t, v)", "(0, v)", "(v, v)"]),
    (
        "#SUMMARY",
        &[
            "size",
            "size",
            "set.min",
            "set.max",
            "set.largest 2",
            "set.smallest 3",
            "set.sum_by (fun (_, v) -> v)",
            "set.sum_by (fun (_, v) -> v * v)",
            "set.mean_by (fun (_, v) -> v)",
            "set.min_by (fun (_, v) -> v)",
        ],
    ),
    ("#QUANTIFIER", &["all", "any"]),
    ("#BOUND", &["at_least", "at_most"]),
    ("#HELPER", &["set.previous", "set.next", "set.rank", "set.running_sum_by (fun (_, v) -> v)"]),
    ("#ON_ANY", &["t #LESS s", "s #LESS t", "not (t #LESS s)", "t #LESS s, s #LESS t"]),
    (
        "#ON_INTS",
        &[
            "#ON_ANY",
            "#ON_ANY",
            "t #LESS s + #INT",
            "s - t #LESS #INT",
            "t - s + 1 > #INT",
            "t + s #LESS #INT",
            "t #LESS s, s - #INT #LESS t",
            "s - t #LESS #INT, t #LESS s",
            "s / 2 #LESS t, t - s #LESS #INT",
            "abs (s - t) #LESS #INT",
            "t #LESS s, abs (t - s) #LESS #INT",
            "t #LESS s, t #LESS s / 2",
            "(s - t) / 3 #LESS #INT",
            "t #LESS s, #INT #LESS (t - s + 9) / 4",
            "3 * (s - t) #LESS #INT",
            "to_float (s - t) / 7.0 #LESS #REAL",
        ],
    ),
    (
        "#ON_FLOATS",
        &[
            "#ON_ANY",
            "s - t #LESS #REAL",
            "t + s > #REAL",
            "t #LESS s, s - t #LESS #REAL",
            "s * 0.5 #LESS t, t #LESS s",
            "abs (s - t) * 0.1 #LESS #REAL",
            "t #LESS s, (s - t) * 2.5 #LESS #REAL",
            "(t + s) / 0.3 > #REAL",
        ],
    ),
    ("#LESS", &["<", "<="]),
    ("#INT", &["0", "2", "40", "1099511627776"]),
    ("#REAL", &["0.0", "0.4", "1.9", "1e15"]),
];

/// With a few rows, those are the awkward values of [`numbers`](super::numbers). With many, they are spread more widely.
pub fn window_sample(seed: u64, most_rows: usize) -> Sample {
    let mut dice = Dice::new(seed);
    let (rows, tests) = dice.pick(POSITIONS);
    let (rows, output) = (
        dice.pick(rows),
        dice.pick(OUTPUTS).replace("#COUNTED", dice.pick(COUNTED)).replace("#RANGE", dice.pick(CHOICES[0].1)),
    );
    let text = format!("import set\n{}def rows = {rows}\noutput answer = {output}", declarations(INPUTS));
    let conjunction = filled(tests.to_owned(), CHOICES, &mut dice).replace(", ", " && ");
    let program = filled(text.replace("#TESTS", tests).replace("#CONJUNCTION", &conjunction), CHOICES, &mut dice);
    let stride = dice.pick(&[1, 1 << 36]);
    let mut rows = |columns: &str| {
        let cell = |dice: &mut Dice, kind: char| match kind {
            'i' => Value::Int(dice.below(60) as i64 - 5),
            'w' => Value::Int((dice.below(300) as i64 - 20) * stride),
            'f' => Value::Float(Real(dice.below(400) as f64 / 10.0)),
            _ => dice.number(kind),
        };
        let is_large = most_rows > 50;
        let count = if is_large { most_rows } else { dice.below(most_rows) };
        let row =
            |_| if is_large { columns.chars().map(|kind| cell(&mut dice, kind)).collect() } else { dice.row(columns) };
        (0..count).map(row).collect()
    };
    Sample { program, facts: INPUTS.iter().map(|&(name, columns)| (name.to_owned(), rows(columns))).collect() }
}
