//! Random Soufflé programs, each with a twin in λ∨ that the reference interpreter can run.
//!
//! Numbers stay small, so that 32 bits and 64 agree.

use super::{Dice, Sample};
use crate::reference::Value;

/// One piece of a program, in both languages.
#[derive(Clone)]
struct Both {
    souffle: String,
    lamvee: String,
}

fn both(souffle: impl Into<String>, lamvee: impl Into<String>) -> Both {
    Both { souffle: souffle.into(), lamvee: lamvee.into() }
}

fn joined(parts: &[Both]) -> Both {
    let side = |pick: fn(&Both) -> &str| Vec::from_iter(parts.iter().map(pick)).join(", ");
    both(side(|part| &part.souffle), side(|part| &part.lamvee))
}

#[derive(Clone)]
struct Relation {
    name: String,
    arity: usize,
    stratum: usize,
}

const INPUTS: [(&str, usize); 3] = [("node", 1), ("edge", 2), ("arc", 3)];

/// The Soufflé program, and its twin with the rows for both.
pub fn twins(seed: u64) -> (String, Sample) {
    let mut dice = Dice::new(seed);
    let mut relations = Vec::from(INPUTS.map(|(name, arity)| Relation { name: name.to_owned(), arity, stratum: 0 }));
    for number in 0..2 + dice.below(4) {
        relations.push(Relation { name: format!("p{number}"), arity: 1 + dice.below(3), stratum: 1 + dice.below(3) });
    }
    let mut souffle = ".type Tag = Even { n: number } | Odd {}\n".to_owned();
    let mut lamvee = "import set\n".to_owned();
    for relation in &relations {
        let Relation { name, arity, stratum } = relation;
        let columns = |kind: &str| Vec::from_iter((0..*arity).map(|at| format!("c{at}: {kind}"))).join(", ");
        if *stratum == 0 {
            souffle += &format!(".decl {name}({})\n.input {name}\n", columns("number"));
            lamvee += &format!("input {name}({})\n", columns("int"));
            continue;
        }
        souffle += &format!(".decl {name}({})\n.output {name}\n", columns("number"));
        lamvee += &format!("output {name}\n");
        for _ in 0..1 + dice.below(3) {
            let mut rule = Rule { dice: &mut dice, relations: &relations, head: relation, bound: vec![], names: 0 };
            let (head, body) = rule.clause();
            souffle += &format!("{name}({}) :- {}.\n", head.souffle, body.souffle);
            lamvee += &format!("def {name} = {{ ({}) | {} }}\n", head.lamvee, body.lamvee);
        }
    }
    let mut rows = |arity: usize| {
        let count = dice.below(6 * arity);
        (0..count).map(|_| (0..arity).map(|_| Value::Int(dice.below(6) as i64 - 1)).collect()).collect()
    };
    let facts = INPUTS.map(|(name, arity)| (name.to_owned(), rows(arity))).into_iter().collect();
    (souffle, Sample { program: lamvee, facts })
}

struct Rule<'a> {
    dice: &'a mut Dice,
    relations: &'a [Relation],
    head: &'a Relation,
    bound: Vec<String>,
    names: usize,
}

impl Rule<'_> {
    fn clause(&mut self) -> (Both, Both) {
        let mut body = Vec::new();
        for _ in 0..1 + self.dice.below(3) {
            body.push(self.atom());
            if self.dice.one_in(2) {
                body.push(self.other_goal());
            }
        }
        // The order of a Soufflé body means nothing.
        let mut shuffled = body.clone();
        shuffled.rotate_left(self.dice.below(body.len()));
        let head = Vec::from_iter((0..self.head.arity).map(|_| self.term()));
        (joined(&head), both(joined(&shuffled).souffle, joined(&body).lamvee))
    }

    fn relation(&mut self, is_finished: bool) -> Relation {
        let is_readable = |other: &&Relation| other.stratum + usize::from(is_finished) <= self.head.stratum;
        self.dice.pick(&Vec::from_iter(self.relations.iter().filter(is_readable))).clone()
    }

    fn fresh(&mut self) -> String {
        self.names += 1;
        format!("v{}", self.names)
    }

    fn known(&mut self) -> String {
        self.dice.pick(&self.bound)
    }

    fn atom(&mut self) -> Both {
        let relation = self.relation(false);
        let mut arguments = Vec::new();
        for _ in 0..relation.arity {
            arguments.push(match self.dice.below(8) {
                _ if self.bound.is_empty() => self.bind(),
                0 => "_".to_owned(),
                1 => self.dice.below(4).to_string(),
                2..=4 => self.known(),
                _ => self.bind(),
            });
        }
        let (name, arguments) = (relation.name, arguments.join(", "));
        both(format!("{name}({arguments})"), format!("({arguments}) in {name}"))
    }

    fn bind(&mut self) -> String {
        let name = self.fresh();
        self.bound.push_mut(name).clone()
    }

    /// It stays within a few numbers, so that every recursion ends.
    fn term(&mut self) -> Both {
        let (a, b) = (self.known(), self.known());
        let same = |text: String| both(&text, &text);
        match self.dice.below(14) {
            0 => same(format!("({a} {} {b}) % 5", self.dice.pick(&["+", "-", "*"]))),
            1 => same(format!("{a} / 2")),
            2 => both(format!("max({a}, {b})"), format!("max {a} {b}")),
            3 => both(format!("strlen(cat(to_string({a}), \"x\"))"), format!("length (to_string {a} ++ \"x\")")),
            4 => same(self.dice.below(4).to_string()),
            _ => same(a),
        }
    }

    fn test(&mut self) -> Both {
        let (left, right) = (self.term(), self.term());
        let [souffle, lamvee] = self.dice.pick(&[["<"; 2], ["<="; 2], [">"; 2], [">="; 2], ["!="; 2], ["=", "=="]]);
        both(
            format!("{} {souffle} {}", left.souffle, right.souffle),
            format!("{} {lamvee} {}", left.lamvee, right.lamvee),
        )
    }

    fn other_goal(&mut self) -> Both {
        let (a, b) = (self.known(), self.known());
        match self.dice.below(10) {
            0 | 1 => self.test(),
            2 => {
                let (left, right) = (self.test(), self.test());
                both(format!("({} ; {})", left.souffle, right.souffle), format!("{} || {}", left.lamvee, right.lamvee))
            }
            3 | 4 => {
                let ((atom, _), rows) = self.lookup(false);
                both(format!("!{atom}"), format!("size ({rows}) == 0"))
            }
            5 => {
                let (whole, left, right) = (self.fresh(), self.bind(), self.bind());
                both(
                    format!("{whole} = $Even({a}), {whole} = $Even({left}), {right} = {b}"),
                    format!("let {left} = {a}, let {right} = {b}"),
                )
            }
            6 => {
                let member = self.bind();
                both(format!("{member} = range({a} % 3, 4)"), format!("{member} in range ({a} % 3) 4"))
            }
            _ => self.aggregate(),
        }
    }

    /// An atom of a finished relation with its first variable, if it `names` one, and the frozen set of its rows. In
    /// the set, a row starts with that variable.
    fn lookup(&mut self, names: bool) -> ((String, String), String) {
        let relation = self.relation(true);
        let target = self.fresh();
        let place = self.dice.below(relation.arity);
        let mut arguments = Vec::new();
        for at in 0..relation.arity {
            arguments.push(if names && at == place {
                both(&target, &target)
            } else if self.dice.one_in(2) {
                both("_", self.fresh())
            } else {
                let key = self.known();
                both(&key, &key)
            });
        }
        let (name, Both { souffle, lamvee }) = (relation.name, joined(&arguments));
        let first = if names { &target } else { "0" };
        let rows = format!("freeze {{ ({first}, {lamvee}) | ({lamvee}) in {name} }}");
        ((format!("{name}({souffle})"), target), rows)
    }

    fn aggregate(&mut self) -> Both {
        let ((atom, target), rows) = self.lookup(true);
        let (total, result) = (self.fresh(), self.bind());
        let (souffle, lamvee) = match self.dice.pick(&["count", "sum", "min", "max"]) {
            "count" => ("count".to_owned(), format!("let {total} = size ({rows})")),
            "sum" => (format!("sum {target}"), format!("let {total} = set.sum_by (fun (n, _) -> n) ({rows})")),
            how => (format!("{how} {target}"), format!("let ({total}, _) = set.{how} ({rows})")),
        };
        both(
            format!("{total} = {souffle} : {{ {atom} }}, {result} = {total} % 7"),
            format!("{lamvee}, let {result} = {total} % 7"),
        )
    }
}
