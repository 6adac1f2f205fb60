//! Random Datalog, translated rule by rule: recursion, cyclic bodies, constants, arithmetic, negation and aggregates.

use super::Dice;

#[derive(Clone)]
struct Predicate {
    name: String,
    arity: usize,
    stratum: usize,
}

const VARIABLES: &[&str] = &["u", "v", "w", "x", "y"];

fn tuple(items: impl Iterator<Item = String>) -> String {
    format!("({})", items.collect::<Vec<_>>().join(", "))
}

pub fn program(dice: &mut Dice) -> String {
    let given = [("edge", 2), ("edge", 2), ("node", 1), ("arc", 3), ("label", 2)];
    let mut predicates: Vec<Predicate> =
        given.map(|(name, arity)| Predicate { name: name.to_owned(), arity, stratum: 0 }).into();
    let derived = (0..2 + dice.below(4)).map(|n| Predicate {
        name: format!("p{n}"),
        arity: dice.pick(&[1, 2, 2, 2, 3]),
        stratum: 1 + dice.below(3),
    });
    predicates.extend(derived.collect::<Vec<_>>());
    let mut text = String::new();
    for (position, head) in predicates.iter().enumerate().skip(given.len()) {
        for clause in 0..1 + dice.below(3) {
            let readable = |other: &&Predicate| other.stratum + usize::from(clause == 0) <= head.stratum;
            let mut readable: Vec<&Predicate> = predicates.iter().filter(readable).collect();
            readable.extend([head; 3].into_iter().filter(|_| clause > 0));
            text += &rule(dice, head, &readable);
        }
        if head.arity > 1 && dice.one_in(4) {
            let [whole, first, second] = match head.arity {
                2 => dice.pick(&[["x, z", "x, y", "y, z"], ["x, z", "y, z", "x, y"], ["x, z", "x, y", "z, y"]]),
                _ => dice.pick(&[["x, k, z", "x, k, y", "y, k, z"], ["x, k, z", "x, k, y", "y, _, z"]]),
            };
            text += &format!("def {0} = {{ ({whole}) | ({first}) in {0}, ({second}) in {0} }}\n", head.name);
        }
        if head.arity == 2 && dice.one_in(2) {
            text += &sifting_rule(dice, head, &predicates);
        }
        if position + 1 == predicates.len() || !dice.one_in(3) {
            text += &format!("output {}\n", head.name);
        }
    }
    let binary: Vec<&Predicate> = predicates.iter().filter(|predicate| predicate.arity == 2).collect();
    let (edges, start) = (&dice.pick(&binary).name, dice.int());
    text + &match dice.below(8) {
        0 => format!("def go x = {{x}} \\/ for (x, y) in {edges} -> go y\noutput gone = go {start}\n"),
        1 => format!(
            "def go x = for (x, y) in {edges} -> {{y}} \\/ go y\noutput gone = {{ (x, y) | x in node, y in go x }}\n"
        ),
        2 => format!(
            "def dist y = (if y == {start} then at_most 0) \\/ for (x, y, w) in arc -> dist x + w\noutput far = {{ (y, dist y) | (_, y) in {edges} }}\n"
        ),
        3 => format!(
            "output busy = node \\/ {{ x | (x, _) in {edges}, count {{ y | (x, y) in {edges}, y in busy }} >= 2 }}\n"
        ),
        4 => format!("output groups = {{ (x, freeze {{ y | (x, y) in {edges} }}) | x in node }}\n"),
        _ => String::new(),
    }
}

/// A recursion that passes a column on as a set, through the steps that can sift one.
fn sifting_rule(dice: &mut Dice, head: &Predicate, all: &[Predicate]) -> String {
    let lower: Vec<&str> =
        all.iter().filter(|other| other.arity == 2 && other.stratum < head.stratum).map(|other| &*other.name).collect();
    let (name, [row, source]) = (&head.name, dice.pick(&[["x, z", "x, y"], ["z, x", "y, x"]]));
    let mut body = format!("({source}) in {name}, (y, z) in {}", dice.pick(&lower));
    for at in 0..dice.below(3) {
        let (other, pair) = (dice.pick(&lower), dice.pick(&["x, z", "z, x", "y, x", "x, x"]));
        body += &match dice.below(6) {
            0 => format!(", ({pair}) in {other}"),
            1 => format!(", not (member ({pair}) (freeze {other}))"),
            2 => format!(", (x, t{at}) in {other}, t{at} != y"),
            3 => format!(", ({pair}) in {name}"),
            4 => ", x in node".to_owned(),
            _ => ", x != z".to_owned(),
        };
    }
    format!("def {name} = {{ ({row}) | {body} }}\n")
}

fn rule(dice: &mut Dice, head: &Predicate, readable: &[&Predicate]) -> String {
    let (mut bound, mut body) = (Vec::<String>::new(), Vec::new());
    let lower: Vec<&Predicate> = readable.iter().copied().filter(|other| other.stratum < head.stratum).collect();
    for atom in 0..dice.pick(&[1, 2, 2, 2, 3, 3, 4]) {
        let predicate = dice.pick(readable);
        let argument = |at: usize| match dice.below(14) {
            0 if at + atom > 0 => dice.int(),
            1 if at + atom > 0 => "_".to_owned(),
            _ => bound.push_mut(dice.pick(VARIABLES).to_owned()).clone(),
        };
        body.push(format!("{} in {}", tuple((0..predicate.arity).map(argument)), predicate.name));
        let (a, b, other) = (dice.pick(&bound), dice.pick(&bound), dice.pick(&lower));
        let (row, rest) = (tuple((0..other.arity).map(|_| dice.pick(&bound))), &other.name);
        match dice.below(24) {
            0 | 1 => body.push(format!("{a} {} {b}", dice.pick(&["<", "<=", "!=", "=="]))),
            2 => body.push(format!("{a} < 3 || {b} == {}", dice.int())),
            3 | 4 => body.push(format!("not (member {row} (freeze {rest}))")),
            5 => body.push(format!("let {} = ({a} + {b}) % 4", bound.push_mut(format!("s{atom}")))),
            6 => body.push(format!("{a} == {b} + 1")),
            7 if dice.one_in(3) => body.push(format!("let {} = 6 / {a}", bound.push_mut(format!("q{atom}")))),
            8 if other.arity > 1 => body.push(format!(
                "let {} = size (freeze {{ z | ({a}, z) in {rest} }})",
                bound.push_mut(format!("n{atom}"))
            )),
            _ => {}
        }
    }
    let columns = (0..head.arity).map(|_| if dice.one_in(12) { dice.int() } else { dice.pick(&bound) });
    let (columns, body): (Vec<String>, _) = (columns.collect(), body.join(", "));
    let clause = |columns: &mut dyn Iterator<Item = &String>| {
        format!("def {} = {{ {} | {body} }}\n", head.name, tuple(columns.cloned()))
    };
    // Two rules with one body.
    clause(&mut columns.iter()) + &if dice.one_in(8) { clause(&mut columns.iter().rev()) } else { String::new() }
}
