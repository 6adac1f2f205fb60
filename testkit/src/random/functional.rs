//! Programs with recursion on data, closures, streams, and `freeze` within recursion. Most read their inputs only from outside.

use super::Dice;

/// `within` puts any term beneath a recursion.
const PRELUDE: &str = r#"import list
import parse
import set
import stream
order 'low < 'mid < 'high
def within n f = if n == 0 then f () else within (n - 1) f
def fib n = if n < 2 then n else fib (n - 1) + fib (n - 2)
def circle n = circle ((n + 1) % 3)
def upto n = {n} \/ (if n > 0 then upto (n - 1))
def around n = {n} \/ for m in {1, 2} -> around ((n + m) % 4)
def nearest n = (if n == 0 then at_most 0) \/ for m in {1, 3} -> nearest ((n + m) % 4) + m
def value n = if n < 1 then n else set.max (freeze { m - value m | m in range 0 n })
def both (a :: _) 0 = a
def both [] n = n
def both (_ :: _) 1 = 7
def nest n r = {a = r.a, next = if n <= 0 then r else nest (n - 1) {a = r.a + 1}}
def endless n = {a = n, next = endless ((n + 1) % 5)}
def whirl r = if r.a > 5 then 1 else whirl {a = (r.a + 1) % 3}
def passed b n = {} \/ (if b >= n then {n}) \/ for m in {1} -> if n > 0 then passed b (n - m)
def grown n m = {n} \/ { (y + 1) % m | y in grown n m } \/ { y * 3 % m | y in grown n m, z in {0, 1}, y > z }
def even n = {0} \/ { (y + n) % 5 | y in odd n } \/ { y * 2 % 5 | y in even n }
def odd n = { y + 1 | y in even n } \/ { y / 2 | y in odd n }
def atom text i = parse.alt parse.digit (parse.right (parse.char "(") (parse.left sum (parse.char ")"))) text i
def sum text i = parse.alt atom (parse.map (fun (a, b) -> a - b) (parse.seq (parse.left sum (parse.char "-")) atom)) text i
def merge [] ys = ys
def merge (x :: xs) [] = x :: xs
def merge (x :: xs) (y :: ys) = if x < y then x :: (merge xs (y :: ys) \/ botv) else if x == y then merge xs ys else y :: (merge (x :: xs) ys \/ botv)
def climb n (x :: xs) = (if x > 20 then [] else x + n :: climb n xs) \/ botv
def echo n = n :: (climb (1 + n) (echo n) \/ botv)
def twice f y = f (f y)
def cycle = 0 :: 1 :: (list.take 6 (stream.zip_with (fun a b -> (a + b) % 3) cycle (list.tail cycle)) \/ botv)
"#;

/// For each kind of value, terms without parts and terms with some. `$I` stands for a term of the kind `I`. Any term may
/// name the ints `n` and `x`.
const KINDS: &[(char, &[&str], &[&str])] = &[
    (
        'I',
        &["n", "x", "x", "0", "1", "2", "3"],
        &[
            "$I + $I",
            "$I * $I",
            "$I - 1",
            "$I % 3",
            "7 / ($I + 9)",
            "min $I $I",
            "if $T then $I else $I",
            "let x = $I in $I",
            "$F $I",
            "fib ($I % 6)",
            "value ($I % 4)",
            "circle 0 \\/ $I",
            "(if $T then $I) \\/ (if $T then $I)",
            "case $I of 0 -> $I | 1 -> $I | else -> $I end",
            "case $L of [] -> $I | x :: _ -> $I end",
            "case $L of [x] -> $I | [_, x] -> $I | else -> $I end",
            "case ($L, $L) of ([], _) -> $I | (_ :: _, []) -> $I | (x :: _, _ :: _) -> $I end",
            "case ($I, $I) of (x, x) -> $I | else -> $I end",
            "both $L ($I % 2)",
            "list.nth ($I % 3) $L",
            "list.nth (abs $I % 3) $Z",
            "list.length $L",
            "list.fold (fun n x -> $I) $I $L",
            "let rec go n x = if n <= 0 then x else go (n - 1) $I in go ($I % 4) $I",
            "size (freeze $S)",
            "set.sum_by $F (freeze $S)",
            "set.min_by $F (freeze ($S \\/ {0}))",
            "bound (freeze $B)",
            "let (x, _) = $P in $I",
            "let (_, x) = $P in $I",
            "let 'mid = $O in $I",
            "$R.a",
            "(freeze $R).a",
            "size (freeze {$R, $R, {a = x, b = {c = $S}}})",
            "(freeze (nest ($I % 3) ($R \\/ botv))).next.a",
            "let r = $R in r.b + r.a + r.b",
            "let {b = x} = $R in $I",
            "(nest ($I % 3) $R).next.a",
            "(endless $I).next.next.a",
            "(let x = $I in whirl {a = x}) \\/ $I",
            "for (x, c) in chars \"aé1\" -> if c < \"b\" then $I",
            "for (n, x, y) in freeze { (y % 4, y / 4, y) | y in range 0 16 } -> y",
            "for (n, y) in freeze edge, y == x -> $I",
            "for (x, y) in edge, y == n -> $I",
            "for (y, z) in edge, y == n - x / 2 -> z % 2 * $I",
            "if member (x, $I % 4) (freeze { (y % 4, y / 5) | y in range 0 20 }) then $I else $I",
            "to_int (to_float $I * 1.5)",
            "to_int $D",
            "$I / ($I + 9) + abs (-$I) + bit_xor $I $I + shift_right $I ($I % 3)",
            "twice $F $I",
            "let p = ($I, $I) in let f = fun (a, b) y -> a * y + b in f p $I",
            "(let [] = $L in 0) \\/ (let 0 = $I % 2 in 0)",
            "let l = $L in let m = $L in ((let [] = l in 0) \\/ (let [] = m in 0) \\/ (let x :: _ = l in let _ :: _ = m in $I))",
            "length (to_string $I ++ \"é\")",
        ],
    ),
    (
        'T',
        &["true", "false", "x < n", "x == 1"],
        &[
            "$I < $I",
            "$I != $I",
            "$T && $T",
            "$T || $T",
            "not $T",
            "$D <= $D",
            "to_string $I < to_string $I",
            "$L == $L",
            "($I, $I) <= ($I, $I)",
            "member $I (freeze $S)",
            "$B >= $I",
            "count $S > $I",
            "nearest ($I % 4) <= $I",
            "set.all (fun x -> $T) (freeze $S)",
            "stream.por (fun _ -> $T) (fun _ -> circle 0)",
        ],
    ),
    (
        'L',
        &["[]", "[x]", "[1, n, 2]", "[3, 0]"],
        &[
            "$I :: $L",
            "$I :: ($L \\/ botv)",
            "list.map $F $L",
            "list.filter (fun x -> $T) $L",
            "list.append $L $L",
            "list.zip_with (fun n x -> $I) $L $L",
            "list.zip_with (fun n x -> $I) $L $Z",
            "list.take ($I % 4) $Z",
            "list.reverse $L",
            "merge $L $L",
            "list.take 5 (merge $L $Z)",
            "echo (abs $I % 3 + 4)",
            "list.sort $L",
            "list.sort_by $F $L",
            "list.between 0 ($I % 5)",
            "elements (freeze $S)",
            "if $T then $L else $L",
            "let l = $L in (list.map (fun y -> y) l \\/ l \\/ list.take 1 (list.append l botv) \\/ botv)",
            "let l = $L in (list.map (fun _ -> botv) l \\/ list.map (fun y -> y) l)",
        ],
    ),
    (
        'Z',
        &["stream.repeat x", "stream.iterate (fun y -> (y + 1) % 3) n"],
        &["$I :: $Z", "stream.map (fun x -> x % 2) $Z", "stream.append $L $Z", "list.take 5 cycle"],
    ),
    (
        'F',
        &["fun y -> y", "abs", "max n", "fun y -> y + x"],
        &[
            "fun x -> $I",
            "(fun n x -> $I) $I",
            "let f = $F in let g = $F in fun y -> f (g y)",
            "(fun y -> if y < 1 then $I) \\/ (fun x -> if x >= 1 then $I)",
            "for k in {0, 1, 2} -> fun y -> if y % 3 == k then $I",
            "if $T then $F else $F",
        ],
    ),
    (
        'S',
        &["{}", "{x}", "{1, n}", "range 0 3"],
        &[
            "{$I, $I}",
            "$S \\/ $S",
            "{ $I | x in $S, $T }",
            "{ y | (x, y) in { (y % 3, y) | y in range 0 16 } }",
            "upto ($I % 5)",
            "grown ($I % 3) 7",
            "{ y % 4 | y in grown 1 40 }",
            "odd ($I % 3)",
            "parse.run sum (to_string $I ++ \"-(3-1)-\" ++ to_string $I)",
            "set.map $F (set.filter (fun x -> $T) $S)",
            "for x in { y % 2 | y in $S } \\/ {$I} -> $S",
            "around ($I % 4)",
            "list.to_set $L",
            "passed $B 3",
            "let o = $O in for x in $S -> let 'mid = o in upto (x % 3)",
            "freeze $S",
            "{ y | (y, b) in freeze {($I, $B), ($I, $B)}, bound b > 0 }",
            "{ y | (y, _) in chars (to_string $I) }",
        ],
    ),
    ('B', &["at_least x", "at_least 1"], &["$B \\/ $B", "$B + $I", "count $S", "for x in $S -> $B", "max $B $B"]),
    ('O', &["'low", "'mid", "'high"], &["$O \\/ $O", "for x in $S -> if $T then $O else $O", "freeze $O"]),
    (
        'R',
        &["{a = n, b = x}", "{a = x + 1, b = top}", "{a = 1, b = if x < n then x}"],
        &[
            "{a = $I, b = $I}",
            "let r = $R in {a = r.b, b = r.a + $I}",
            "{a = list.length $L, b = size (freeze $S)}",
            "if $T then $R else $R",
        ],
    ),
    (
        'D',
        &["0.5", "to_float x"],
        &["$D + $D", "$D * $D - $D", "$D / $D", "sqrt (abs $D)", "min $D (-$D)", "max $D $D"],
    ),
    ('P', &["(x, n)"], &["($I, $I)", "($I, botv) \\/ (botv, $I)", "if $T then $P else $P"]),
];

fn term(kind: char, depth: usize, dice: &mut Dice) -> String {
    if dice.one_in(150) {
        return dice.pick(&["bot", "botv", "botv", "top", "\"text\""]).to_owned();
    }
    let &(_, simple, compound) = KINDS.iter().find(|(name, ..)| *name == kind).expect("a template names a kind");
    let template = if depth == 0 || dice.one_in(6) { dice.pick(simple) } else { dice.pick(compound) };
    let mut pieces = template.split('$');
    let mut text = format!("({}", pieces.next().unwrap_or_default());
    for piece in pieces {
        let (inner, rest) = piece.split_at(1);
        text += &term(inner.chars().next().expect("a kind has a letter"), depth - 1, dice);
        text += rest;
    }
    text + ")"
}

pub fn program(dice: &mut Dice) -> String {
    let (kind, depth) = (dice.pick(&['I', 'I', 'T', 'L', 'L', 'S', 'S', 'B', 'P']), 1 + dice.below(4));
    let mut value = term(kind, depth, dice);
    if kind == 'S' && dice.one_in(2) {
        let call = format!("(fun n x -> {value} \\/ grown n 3) (a % 4) (b % 4)");
        return format!("{PRELUDE}output answer = {{ (a, y) | (a, b) in edge, y in {call} }}\n");
    }
    if matches!(kind, 'S' | 'B') {
        value = format!("(freeze {value})");
    }
    let output = match dice.below(6) {
        0 => format!("let n = 2 in let x = 1 in {value}"),
        1 => format!("let n = size (freeze node) % 4 in let x = list.length (elements (freeze edge)) % 4 in {value}"),
        2 if kind == 'I' => {
            let step =
                format!("(if n > 0 then set.sum_by (game (n - 1)) (freeze {{ y % 4 | (y, _) in edge }}) else {value})");
            let frozen = "freeze { game (n - 1) (y % 4) | (a, y) in edge, a == x, n > 0 }";
            let body = if dice.one_in(2) { step } else { format!("set.sum ({frozen}) + {value}") };
            return format!("{PRELUDE}def game n x = {body}\noutput answer = {{ (a, game 2 (a % 4)) | a in node }}\n");
        }
        _ => format!("{{ (a, within 1 (fun _ -> {value})) | (a, b) in edge, let n = a % 4, let x = b % 4 }}"),
    };
    format!("{PRELUDE}output answer = {output}\n")
}
