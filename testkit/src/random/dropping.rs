//! Random Soufflé programs on one input `arc`, whose relation `r` drops rows: by subsumption, a choice or a `.limitsize`.

use super::{Dice, filled};

const STARTS: &[&str] = &["r(a, b, b, w) :- arc(a, b, w).", "r(a, b, 0, w) :- arc(a, b, w), a < 3."];

const STEPS: &[&str] = &[
    "r(a, c, #HOP, #COST) :- r(a, b, h, d), arc(b, c, w), d < 14.",
    "r(a, c, b, #COST) :- arc(a, b, w), r(b, c, _, d), d < 14.",
    "r(a, c, #HOP, #COST) :- r(a, b, h, d), r(b, c, _, w), d < 7, w < 7.",
    "r(a, c, #HOP, #COST) :- r(a, b, h, d), r(b, c, _, w), r(c, a, _, 2), d < 5, w < 5.",
    "r(b, a, #HOP, #COST) :- r(a, b, h, d), seen(b, w), d < 12.\nseen(b, #SEEN) :- r(_, b, _, d).",
];

const SUBSUMPTIONS: &[&str] = &[
    "r(a, b, _, d) <= r(a, b, _, e) :- e < d#ALSO.",
    "r(a, b, _, d) <= r(a, b, _, e) :- e < d#ALSO.",
    "r(a, b, h, d) <= r(a, b, h, e) :- e <= d#ALSO.",
    "r(a, b, h, d) <= r(a, b, g, e) :- e <= d, g <= h#ALSO.",
    "r(a, b, h, d) <= r(a, b, g, e) :- (e < d; e = d, g < h)#ALSO.",
    "r(a, _, _, d) <= r(a, _, _, e) :- e + 6 < d#ALSO.",
    "r(a, b, 1, d) <= r(a, b, 2, e) :- d / 2 = e / 2#ALSO.",
];

const CHOICES: &[(&str, &[&str])] = &[
    ("#HOP", &["h", "h", "b", "(h + b) % 4"]),
    ("#COST", &["d + w", "d + w", "max(d, w)", "(d * w) % 11"]),
    ("#SEEN", &["1", "d % 3"]),
];

pub struct Dropping {
    pub program: String,
    /// Those that mean the same, but keep the engine from some of its ways.
    pub respellings: Vec<String>,
    /// Whether it has a choice, which Soufflé may make in another way.
    pub chooses: bool,
}

pub fn dropping(seed: u64) -> Dropping {
    let mut dice = Dice::new(seed);
    let domains = if dice.one_in(4) { dice.pick(&[" choice-domain (a, b)", " choice-domain b, (a, h)"]) } else { "" };
    let limit = if dice.one_in(5) { format!(".limitsize r(n = {})\n", 5 + dice.below(60)) } else { String::new() };
    let subsumes = domains.is_empty() && limit.is_empty();
    let mut rules = vec![dice.pick(STARTS)];
    rules.extend((0..dice.below(3)).map(|_| dice.pick(STEPS)));
    rules.extend(subsumes.then(|| dice.pick(SUBSUMPTIONS)));
    let declarations = format!(
        ".decl arc(a: number, b: number, w: number)\n.input arc\n.decl r(a: number, b: number, h: number, d: number){domains}
.decl seen(b: number, n: number)\n.decl always(n: number)\nalways(1).\n.output r, seen\n{limit}"
    );
    let text = filled(declarations + &rules.join("\n") + "\n", CHOICES, &mut dice);
    let program = text.replace("#ALSO", "");
    let in_rounds = limit.is_empty().then(|| program.clone() + ".limitsize r(n = 1000000)\n");
    let by_rules = subsumes.then(|| text.replace("#ALSO", ", always(_)"));
    Dropping { program, respellings: in_rounds.into_iter().chain(by_rules).collect(), chooses: !domains.is_empty() }
}
