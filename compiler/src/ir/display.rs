//! Rules as text, in the style of Datalog.

use super::{
    Action, Edge, Generator, Inverse, Merge, Op, Operand, Program, Query, RelationId, Rule, Sense, Step, Summary, Tag,
    Unknown,
};
use crate::constant::Constants;

impl Program {
    /// Numbers the relations in use that share a name, so that [`label`](Self::label) tells them apart.
    pub fn distinguish_names(&mut self, used: &[bool]) {
        let mut seen = hashbrown::HashMap::new();
        for (relation, _) in self.relations.iter_mut().zip(used).filter(|(_, used)| **used) {
            let count = seen.entry(relation.name.clone()).and_modify(|count| *count += 1).or_insert(1);
            if *count > 1 {
                relation.name = format!("{}#{count}", relation.name);
            }
        }
    }

    pub fn label(&self, relation: RelationId) -> &str {
        &self.relations[relation].name
    }

    pub fn show_rule(&self, rule: &Rule, constants: &Constants) -> String {
        let mut columns: Vec<String> = rule.columns.iter().map(|&column| operand(column, constants)).collect();
        if let Some(last) = columns.last_mut() {
            match self.relations[rule.head].merge {
                Merge::Set => {}
                Merge::Bound(Sense::AtMost) => last.insert_str(0, "min "),
                Merge::Bound(Sense::AtLeast) => last.insert_str(0, "max "),
                Merge::Unique(_) => last.insert_str(0, "unique "),
            }
        }
        let head = format!("{}({})", self.label(rule.head), columns.join(", "));
        let body: Vec<String> = rule.body.iter().map(|step| self.show_step(step, constants)).collect();
        if body.is_empty() { format!("{head}.") } else { format!("{head} :- {}.", body.join(", ")) }
    }

    fn show_step(&self, step: &Step, constants: &Constants) -> String {
        let words: Vec<String> = step.operands.iter().map(|&word| operand(word, constants)).collect();
        let (needed, bound) = words.split_at(step.needs());
        match step.action {
            Action::Match(relation) | Action::Demand(relation) => {
                format!("{}({})", self.label(relation), words.join(", "))
            }
            Action::Equal => words.join(" = "),
            Action::Compute(op, report) => {
                let checked = if report.is_some() { "checked " } else { "" };
                match step.operands[step.needs()] {
                    Operand::TRUE => format!("{checked}{}", call(op, needed)),
                    Operand::FALSE => format!("not {checked}{}", call(op, needed)),
                    _ => format!("{} = {checked}{}", bound[0], call(op, needed)),
                }
            }
            Action::Fails(op) => format!("fails {}", call(op, needed)),
            Action::Node(tag) => format!("{} = {}({}, {})", words[0], tag_name(tag), words[1], words[2]),
            Action::Generate(generator) => {
                let name = match generator {
                    Generator::Range => "range",
                    Generator::Chars => "chars",
                    Generator::Members | Generator::MembersFrom => "members",
                    Generator::Buckets => "buckets",
                    Generator::Components { .. } => "components",
                    Generator::Call(_) => "code",
                };
                format!("({}) in {name}({})", bound.join(", "), needed.join(", "))
            }
            Action::Settled(query, relation, _) => {
                let read = |columns: &[String]| format!("{}({})", self.label(relation), columns.join(", "));
                let keys = read(&needed[1..]);
                match (query, step.operands[step.operands.len() - 1]) {
                    (Query::Rows | Query::Value, _) => format!("final {}", read(&words[1..])),
                    (Query::Contains, Operand::TRUE) => format!("final {keys}"),
                    (Query::Contains, Operand::FALSE) => format!("not final {keys}"),
                    (Query::Subsumed, _) => format!("not {keys}"),
                    (Query::Contains, _) => format!("{} = has final {keys}", bound[0]),
                    (Query::Size, _) => format!("{} = final {keys}", bound[0]),
                    (Query::Collect, _) => format!("{} = frozen final {keys}", bound[0]),
                    (Query::Table, _) => format!("{} = rows of final {keys}", bound[0]),
                    (Query::Reduce(how), _) => {
                        format!("{} = {} of final {keys}", bound[0], format!("{how:?}").to_lowercase())
                    }
                    (Query::Within(window), _) => {
                        let (key, limits) = needed[1..].split_at(window.keys);
                        let sign = |edge: Edge| if edge == Edge::Open { "<" } else { "<=" };
                        let low = window.low.map(|edge| format!("{} {} ", limits[0], sign(edge)));
                        let high = window.high.map(|edge| format!(" {} {}", sign(edge), limits[limits.len() - 1]));
                        let range = format!("{}_{}", low.unwrap_or_default(), high.unwrap_or_default());
                        let summary = match window.summary {
                            Summary::Listed(how) => format!("{how:?}"),
                            Summary::CountUpTo(most) => format!("count up to {most}"),
                            other => format!("{other:?}"),
                        };
                        let summary = summary.to_lowercase();
                        format!("({}) = {summary} of final {}", bound.join(", "), read(&[key, &[range]].concat()))
                    }
                    (Query::Limit(_), _) => format!("{} = limit({})", bound[0], words[1]),
                }
            }
        }
    }
}

fn operand(operand: Operand, constants: &Constants) -> String {
    match operand {
        Operand::Var(var) if var.0 < 26 => char::from(b'a' + var.0 as u8).to_string(),
        Operand::Var(var) => format!("v{}", var.0),
        Operand::Const(constant) => constants.show(constant),
    }
}

fn call(op: Op, arguments: &[String]) -> String {
    let name = match op {
        Op::Primitive(primitive) | Op::Shift(primitive, _) if primitive.is_operator() => {
            return arguments.join(&format!(" {} ", primitive.name()));
        }
        Op::Primitive(primitive) | Op::Shift(primitive, _) => primitive.name().to_owned(),
        Op::Reaches => "below".to_owned(),
        Op::IsReference => "is_reference".to_owned(),
        Op::IsData => "is_data".to_owned(),
        Op::IsClosure => "is_closure".to_owned(),
        Op::Expect(kind) => format!("expect_{kind:?}").to_lowercase(),
        Op::LaterVersion => "later".to_owned(),
        Op::Defer(primitive, _) => return format!("deferred {}", call(Op::Primitive(primitive), arguments)),
        Op::IsFault => "is_fault".to_owned(),
        Op::When => "when".to_owned(),
        Op::Otherwise => "otherwise".to_owned(),
        Op::Field => "field".to_owned(),
        Op::SymbolLub => "lub".to_owned(),
        Op::Draw => "draw".to_owned(),
        Op::Observe(how) => format!("as_{how:?}").to_lowercase(),
        Op::Souffle(functor, _) => functor.name(),
        Op::Solve(Inverse { unknown, is_upper, edge }) => {
            let term = match unknown {
                Unknown::Summand => format!("_ + {}", arguments[0]),
                Unknown::Minuend => format!("_ - {}", arguments[0]),
                Unknown::Subtrahend => format!("{} - _", arguments[0]),
                Unknown::Factor => format!("_ * {}", arguments[0]),
                Unknown::Dividend => format!("_ / {}", arguments[0]),
                Unknown::Converted => "to_float(_)".to_owned(),
                Unknown::Itself => "_".to_owned(),
            };
            let (sign, equal) = (if is_upper { '<' } else { '>' }, if edge == Edge::Closed { "=" } else { "" });
            return format!("solve({term} {sign}{equal} {})", arguments[1]);
        }
        Op::Kind { .. } => "kind".to_owned(),
        Op::Scale => "scale".to_owned(),
        Op::Bucket => "bucket".to_owned(),
    };
    format!("{name}({})", arguments.join(", "))
}

fn tag_name(tag: Tag) -> String {
    match tag {
        Tag::Pair => String::new(),
        Tag::Bound(Sense::AtLeast) => "at_least".to_owned(),
        Tag::Bound(Sense::AtMost) => "at_most".to_owned(),
        Tag::Closure(place) => format!("closure#{}", place.0),
        Tag::Cell(place) => format!("cell#{}", place.0),
        other => format!("{other:?}").to_lowercase(),
    }
}
