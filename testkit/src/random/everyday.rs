//! Random programs of the kinds that have a short cut: reductions, bands, records, joined values, and recursions on data.

use super::Dice;

const PRELUDE: &str = "import set import graph import list order 'low < 'mid < 'high\n";

/// In a template, `#NAME` stands for one of the choices below, which may be templates too.
const OUTPUTS: &[&str] = &[
    "#REDUCE (freeze #PAIRS)",
    "{ (k, #REDUCE (freeze { (x, y) | (k, x, y) in arc })) | k in node }",
    "let s k = freeze { (x, y) | (k, x, y) in arc } in { (k, #REDUCE (s k), size (s k)) | k in node }",
    "{ (k, #REDUCE s) | (k, s) in set.group (freeze { (x % 2, x, y) | (x, y) in #PAIRS }) }",
    "{ (k, set.sum_by (fun (x, y) -> #INT + k) (freeze #PAIRS)) | k in node }",
    "{ (x, y, t) | (x, y) in #PAIRS, t in node, #LOW #LESS t, t #LESS #HIGH }",
    "{ (x, y, t) | (x, y) in #PAIRS, (x, t, _) in arc, not (t #LESS #LOW), #HIGH > t }",
    "{ (x, t) | (x, y) in #PAIRS, t in node, to_float x / 3.0 #LESS to_float t, to_float t #LESS to_float y }",
    "{ (s, t) | (_, s) in label, (_, t) in label, s #LESS t, t #LESS s ++ \"b\" }",
    "{ (x, t) | (x, y) in #PAIRS, (t, u) in edge, (x, y) #LESS (t, u), (t, u) #LESS (#HIGH, 2) }",
    "size (freeze { (x, t) | (x, y) in #PAIRS, t in node, #LOW #LESS t, t #LESS #HIGH })",
    "{ (x, y, t, u) | (x, y) in #PAIRS, (t, u) in #PAIRS, #LOW #LESS t, t #LESS #HIGH, abs (y - u) #LESS 70 }",
    "{ (y, (for (_, u) in #PAIRS, #LIMIT -> at_least u), for (u, _) in edge, #LIMIT -> at_most u) | y in node }",
    "let rec f i w = at_least 0 \\/ for (i, c, v) in arc, i >= 0, i < 3, c >= 0, c <= w -> f (i + 1) (w - c) + v in f 0 5",
    "{ (y, freeze { (x, r) | (x, y) in edge, (x, r) in s }) | s in {freeze #MIXED, freeze (node \\/ edge \\/ {{a = 1}})}, y in node }",
    "{ (x, t) | (x, y) in #MIXED, (t, u) in #MIXED, #LIMIT }",
    "{ x | (x, y) in #MIXED, (_, u) in #MIXED, #LIMIT }",
    "{ (x, y, #END (freeze { u | (_, u) in #MIXED, #LIMIT })) | (x, y) in #MIXED }",
    "{ (x, y, #END (freeze { (u, t) | (x, t, u) in arc, #LIMIT })) | (x, y) in #PAIRS }",
    "{ (y, #END (freeze { (t, u) | (t, u) in #PAIRS, #LIMIT })) | (_, y) in edge }",
    "#RECORDS",
    "{ (r.a, s.b) | r in #RECORDS, s in #RECORDS, r.a == s.a }",
    "{ r.a | r in { {a = r.a, b = r.b / r.a} | r in #RECORDS } }",
    "{ (r, r.a) | r in freeze #RECORDS }",
    "let (a, b) = #SIDES in set.intersect a b",
    "freeze #SIDES",
    "let f = #MAP in { (k, f k) | k in node }",
    "{ (x, z) | (x, y) in #PAIRS \\/ botv, (y, z) in edge }",
    "{ x | (x, 'mid) in { (x, if #INT > 1 then 'high else 'low) | (x, y) in #PAIRS } }",
    "graph.components (freeze #PAIRS) \\/ graph.strongly_connected_components (freeze edge)",
    "{ (k, #VALUE) | k in node }",
    "{ (k % 2, #VALUE) | k in node }",
    "{ v | k in node, v in {#VALUE} }",
    "let k = 1 in #VALUE",
    "freeze { (k % 3, #LIMITED) | k in node }",
    "{ (k, freeze #LIMITED) | k in node }",
    "{ (k, set.sum_by (fun (_, n) -> bound n) s) | (k, s) in freeze { (k, { (x, at_least y) | (k, x, y) in arc }) | k in node } }",
    "{ (k, r.a) | k in node, r in {(for (k, x, y) in arc -> {a = {#INT}}) \\/ {a = {k}, b = k}} }",
    "let rec f x y = if x <= 0 then y else #STEP in { f (x % 7) y | (x, y) in #PAIRS }",
    "list.sort_by (fun (x, y) -> #INT) (set.largest 3 (freeze #PAIRS))",
    "#LISTED",
    "freeze #LISTED",
    "let s = freeze #RECORDS in (set.min s, set.max s, set.sum_by (fun r -> r.b) s, set.max_by (fun r -> r.b) s)",
    "{ (r, s) | r in freeze #RECORDS, s in freeze #RECORDS, r == s, r.a #LESS s.b }",
    "{ (x, member (freeze {b = y, a = x}) (freeze #RECORDS)) | (x, y) in #PAIRS }",
    "{ (freeze {b = #FIELD, a = x}) \\/ {a = x} | (x, y) in #PAIRS }",
    "{ (r.c, r k) | r in freeze { {c = y, a = (x, {b = #INT})} | (x, y) in edge }, k in {'a, 'b} }",
    "let s = freeze { (x, at_most (#INT)) | (x, y) in #PAIRS } in { (x, z, size s) | (x, m) in s, (z, n) in s, m == n }",
    "set.max (freeze { (at_least (#INT), x) | (x, y) in #PAIRS })",
    "{ (x, z) | (x, y) in #LISTED, (w, z) in #LISTED, x #LESS z, w == y }",
    "{ (x, w) | (x, y) in #LISTED, (w, _) in #LISTED, #LOW #LESS w, w #LESS #HIGH }",
    "{ (x, z) | (x, y) in #LISTED, (w, z) in edge, w == #INT, not (member (x, z) (freeze edge)) }",
    "{ (r.a, s.b) | r in list.fold (fun a b -> a \\/ b) {} [#RECORDS, #RECORDS], s in #RECORDS, r.a == s.a }",
    "{ (r.a, s.b) | r in freeze #RECORDS, s in freeze #RECORDS, r.b == s.a }",
    "{ {a = x, b = #FIELD} | (x, y) in #PAIRS }",
    "{ (x % 2, {z = #FIELD, b = x % 2}) | (x, y) in #PAIRS }",
    "{ r \\/ {c = let (x, y) = (r.a, r.b) in #FIELD} \\/ {d = r.a} | r in #RECORDS }",
    "{ ({a = x} \\/ {b = #FIELD} \\/ {a = #INT}).b | (x, y) in #PAIRS }",
    "{ {z = #LIMITED, k = k % 2, n = size (freeze { y | (k, y) in edge })} | k in node }",
    "{ (k % 2, {z = for (k, y) in edge -> at_most y, a = for (k, 1) in edge -> {k}}, #LIMITED) | k in node }",
    "{ (let s = { #INT | (k, x, y) in arc } in {s = s, a = if k > 0 then k % 2}) | k in node }",
    "let rec m u = for (x, y) in #PAIRS -> fun k -> if k == y then {x % 2} \\/ m u x in { (k, m () k) | k in node }",
    "{ {k = k, v = #VALUE} | k in node }",
    "let rec m u = (for (x, y) in #PAIRS, v in m u x -> fun k -> if k == y then {v}) \\/ #MAP in { (k, m 0 k) | k in node }",
    "let rec m u = (fun k -> if k > u then at_most k) \\/ for (x, y, w) in arc, let d = m u x -> fun k -> if k == y then d + w in
     { (k, u, m u k) | k in node, u in {0, 2} }",
    "let rec r u = {a = {u}} \\/ for x in (r u).a, (x, y) in edge -> {a = {y}, b = {x}} in { r k | k in node }",
    "{ {n = n, k = k % 2} | (k, n) in { (x, at_least y) | (x, y) in #PAIRS } }",
    "{ r.a | r in { {a = x, b = #FIELD} | (x, y) in #PAIRS } }",
    "{ (r.a, r.b) | r in { {a = #FIELD, b = #FIELD} | (x, y) in #PAIRS } }",
    "size (freeze { {a = x % 2, b = #FIELD} | (x, y) in #PAIRS })",
    "let rec f n r = if n == 0 then r else f (n - 1) { (x, z) | (x, y) in r, (y, z) in #PAIRS } in f 2 #PAIRS",
];

const CHOICES: &[(&str, &[&str])] = &[
    ("#PAIRS", &["edge", "edge", "{ (x, y) | (x, _, y) in arc }", "{ (y, #INT) | (x, y) in edge }"]),
    ("#INT", &["x", "y", "x + y", "x % 3", "min x y", "abs (x - y)", "bit_xor x y", "shift_right x 2", "max y 2"]),
    (
        "#REDUCE",
        &[
            "set.min",
            "set.max",
            "set.sum_by (fun (_, y) -> y)",
            "set.sum_by (fun (x, y) -> #INT)",
            "set.sum_by (fun (x, y) -> if x > 0 then y)",
            "set.sum_by (fun (x, y) -> at_least (#INT))",
            "set.sum_by (fun (x, y) -> shift_left y 22)",
            "set.mean_by (fun (x, y) -> #INT)",
            "set.max_by (fun (x, y) -> #INT)",
            "set.group_by (fun (x, y) -> #INT)",
        ],
    ),
    ("#VALUE", &["#LIMITED", "#LIMITED", "#WRITES", "writes #WRITES", "(bind x = #WRITES in versioned 2 (x, k))"]),
    (
        "#LIMITED",
        &[
            "{ #INT | (k, x, y) in arc }",
            "{ (x, at_most (#INT)) | (k, x, y) in arc }",
            "{ (at_least x, at_most y) | (k, x, y) in arc }",
            "{ { z | (y, z) in edge } | (k, y) in #PAIRS }",
            "(for (k, x, y) in arc -> if x < y then 'low else if x == y then 'mid else 'high)",
            "({a = k, b = { y | (k, y) in edge }, c = for (k, y) in edge -> at_least y})",
            "((for (k, x, y) in arc -> {a = {#INT}}) \\/ {b = k})",
        ],
    ),
    ("#WRITES", &["(for (k, x, y) in arc -> versioned (#INT) k)", "(for (k, x, y) in arc -> versioned (x * 9 + y) y)"]),
    (
        "#STEP",
        &[
            "f (x - 1) (#INT)",
            "f (x - 1) y + f (x - 2) (y % 3)",
            "max (f (x - 1) y) (f (x / 2) (f (x - 3) 1))",
            "(for (x, z) in edge -> f (x - 1) y) + 1",
            "f (x - 1) y + size (freeze { z | (x, z) in edge })",
        ],
    ),
    (
        "#LISTED",
        &[
            "(list.fold (fun a b -> a \\/ b) {} [#ITEM, #ITEM])",
            "(list.nth 1 (list.map (fun s -> s \\/ #ITEM) [#ITEM, #ITEM]))",
            "{ p | s in list.to_set [#ITEM, freeze #PAIRS], p in s }",
        ],
    ),
    (
        "#ITEM",
        &[
            "#PAIRS",
            "#PAIRS",
            "#PAIRS",
            "{ (x, to_string y) | (x, y) in edge, x > 9 }",
            "{ (x, at_least y) | (x, y) in edge }",
            "{ (x, y \\/ botv) | (x, y) in edge }",
            "{ (x, { z | (y, z) in edge }) | (x, y) in edge }",
            "{(1, botv), (2, 3)}",
        ],
    ),
    (
        "#FIELD",
        &[
            "#INT",
            "(if x < y then #FIELD else #FIELD)",
            "(if x != 0 then 6 / x else y)",
            "(if y > 1 then x)",
            "(x > 0 && 6 / x > y)",
            "(case x % 3 of 0 -> 'a | 1 -> 'b end)",
            "(let (p, q) = (y, 9 / (x + 1)) in p)",
            "((fun n -> if n == 2 then 0 else n + 1) (#INT))",
            "(x, if y > 2 then y)",
            "{c = if x < y then x else y}",
        ],
    ),
    ("#LIMIT", &["y #LESS u", "u #LESS y", "not (y #LESS u)", "u >= y", "u > y, u != 3", "u != 0, u < y"]),
    ("#END", &["set.min", "set.max"]),
    (
        "#MIXED",
        &[
            "#PAIRS",
            "label",
            "{ (x, to_float y / 2.0) | (x, y) in edge }",
            "({ (y, x) | (x, y) in edge } \\/ label \\/ {(1, 'null), (2, 0.5)})",
            "({ (x, x, y) | (x, y) in edge } \\/ edge)",
        ],
    ),
    ("#LESS", &["<", "<="]),
    ("#LOW", &["x", "x - 70", "0", "min x y"]),
    ("#HIGH", &["y", "x + 2", "x + 5000", "y * 2"]),
    (
        "#RECORDS",
        &[
            "{ {a = x, b = #INT} | (x, y) in #PAIRS }",
            "({ {b = 7 / x, a = #INT} | (x, y) in edge, x != 0 } \\/ { {a = x, b = x} | x in node })",
            "{ {a = x} \\/ {b = #INT} | (x, y) in edge }",
            "{ r \\/ {a = r.a, b = 7 / (r.a + 1)} | r in { {a = #INT} | (x, y) in edge } }",
        ],
    ),
    (
        "#SIDES",
        &[
            "(for (x, y) in #PAIRS -> if x < y then ({x}, {}) else ({}, {#INT}))",
            "(({}, {1}) \\/ for (x, y) in edge -> ({x}, { z | (y, z) in #PAIRS }))",
        ],
    ),
    (
        "#MAP",
        &[
            "(for (x, y) in #PAIRS -> fun k -> if k == x then {#INT})",
            "(for (x, y) in #PAIRS -> fun k -> if k == x then at_least y)",
            "(for x in node -> fun k -> if k == x then x % 3)",
        ],
    ),
];

pub fn program(dice: &mut Dice) -> String {
    let outputs = (0..1 + dice.below(2)).map(|number| format!("output d{number} = {}\n", dice.pick(OUTPUTS)));
    let mut text = PRELUDE.to_owned() + &outputs.collect::<String>();
    while let Some((name, choices)) = CHOICES.iter().find(|(name, _)| text.contains(name)) {
        text = text.replacen(name, dice.pick(choices), 1);
    }
    text
}
