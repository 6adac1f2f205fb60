//! A set that is only counted, and whose rules each take a range of the same rows. That is what `count`, `set.all` and `set.any`
//! make of comparisons.
//!
//! ```text
//! part(a, s, t) :- calls(a, s), bid(_, a, t), t < s.   →   count(a, s, max n) :- calls(a, s), (n) = count of final ordered(a, _ < s).
//! ```
//!
//! The counts of several rules add up, if a test keeps their elements apart. And a rule that leaves out one value, as
//! `j != i` does, takes off the count of that.

use super::{Ranged, Strata};
use crate::constant::ConstId;
use crate::ir::{Action, Aggregate, Bindings, Op, Operand, Program, RelationId, Role, Rule, Step, Summary, Var};
use crate::primitive::Primitive;

/// Each needs an index of its own.
const MOST_RULES: usize = 4;

/// One rule's share of the count.
struct Share {
    ranged: Ranged,
    /// A word of the element, and the known one that it must differ from.
    excluded: Option<[Operand; 2]>,
}

pub(super) fn ask(program: &mut Program, strata: &Strata) {
    let (by_head, mut readers) = (program.rules_by_head(), vec![0; program.relations.len()]);
    let is_read = program.relations_read();
    let by_rules = program.rules.iter().flat_map(|rule| &rule.body).filter_map(Step::read);
    let by_roles =
        program.relation_ids().filter(|id| is_read[id.index()]).flat_map(|id| program.relations[id].role.sources());
    let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
    by_rules.chain(by_roles).chain(outputs).for_each(|id| readers[id.index()] += 1);

    for counts in program.relation_ids().filter(|id| is_read[id.index()]) {
        if let Role::Aggregate(Aggregate::Count, source) = program.relations[counts].role
            && let (set, positions) = (&program.relations[source], &by_head[source.index()])
            && set.role == Role::Plain
            && set.facts.is_empty()
            && !program.relations[counts].is_journaled
            && readers[source.index()] == 1
            && (1..=MOST_RULES).contains(&positions.len())
        {
            let rules = Vec::from_iter(positions.iter().map(|&at| program.rules[at].clone()));
            let candidates = strata.candidates(program, &rules[0]);
            let last = candidates.first().and_then(Step::read);
            if let Some(rule) = last.and_then(|rows| counting(program, strata, (counts, rows), &rules)) {
                program.relations[counts].role = Role::Plain;
                program.rules.push(rule);
            }
        }
    }
}

/// The rule with the steps that ask first, and then its last match on the `rows`. Gives the position of that.
fn aligned(rule: &Rule, rows: RelationId) -> Option<(Rule, usize)> {
    let mut rest = rule.body.clone();
    let matched = rest.remove(rest.iter().rposition(|step| step.joined() == Some(rows))?);
    let asking = Vec::from_iter(rest.extract_if(.., |step| step.read().is_some()));
    let mut known = Bindings::default();
    (rule.movable() == rule.body.len() && asking.iter().all(|step| (known.can_run(step), known.run(step)).0))
        .then_some(())?;
    let (at, mut rule) = (asking.len(), Rule { body: [asking, vec![matched], rest].concat(), ..rule.clone() });
    rule.renumber();
    Some((rule, at))
}

/// Whether the two agree up to a test of their head's row, which one needs to hold and the other to fail.
fn are_apart(one: &Rule, other: &Rule) -> bool {
    let mut known = Bindings::default();
    known.bind_all(&one.columns);
    for (own, others) in one.body.iter().zip(&other.body) {
        let is_function = matches!(own.action, Action::Compute(..) | Action::Node(_)) && known.can_run(own);
        if own != others {
            let [(answer, arguments), (other_answer, other_arguments)] =
                [own, others].map(|step| (step.operands.last().copied(), &step.operands[..step.needs()]));
            let are_opposite = [answer, other_answer].contains(&Some(Operand::TRUE))
                && [answer, other_answer].contains(&Some(Operand::FALSE));
            return is_function
                && matches!(own.action, Action::Compute(..))
                && own.action == others.action
                && arguments == other_arguments
                && are_opposite;
        }
        if is_function {
            known.run(own);
        }
    }
    false
}

/// The rule that gives the `counts` of what these `rules` take of the `rows`.
fn counting(
    program: &mut Program,
    strata: &Strata,
    (counts, rows): (RelationId, RelationId),
    rules: &[Rule],
) -> Option<Rule> {
    let rules = rules.iter().map(|rule| aligned(rule, rows)).collect::<Option<Vec<_>>>()?;
    let (first, at) = &rules[0];
    let key = first.columns.get(..program.relations[counts].arity - 1)?;
    let is_like_first = |(rule, own): &(Rule, usize)| {
        own == at && rule.body[..=*at] == first.body[..=*at] && rule.columns == first.columns
    };
    let is_apart = |later: usize| rules[..later].iter().all(|(earlier, _)| are_apart(earlier, &rules[later].0));
    (rules.iter().all(is_like_first) && (1..rules.len()).all(is_apart)).then_some(())?;

    let shared = first.body[..=*at].iter().flat_map(Step::vars).map(|var| var.index() + 1).max().unwrap_or(0);
    let (mut fresh, mut shares) = (shared, Vec::new());
    for (rule, _) in &rules {
        // What the rules compute must not meet in the one that they become.
        let mut rule = rule.clone();
        for operand in rule.operands_mut() {
            let own = operand.var().filter(|var| var.index() >= shared);
            *operand = own.map_or(*operand, |var| Operand::Var(Var::new(var.index() - shared + fresh)));
        }
        fresh = fresh.max(rule.variables());
        let share = share(program, strata, (&rule, *at), key.len(), fresh)?;
        fresh += share.ranged.range.steps.len();
        shares.push((share, rule));
    }

    let (mut body, mut total) = (first.body[..*at].to_vec(), None);
    let mut variable = || {
        fresh += 1;
        Operand::Var(Var::new(fresh - 1))
    };
    for (Share { ranged, excluded }, rule) in &shares {
        body.extend(ranged.range.steps.iter().cloned());
        for (also, sign) in
            [(None, Primitive::Add)].into_iter().chain(excluded.map(|words| (Some(words), Primitive::Subtract)))
        {
            let count = variable();
            body.push(ranged.ask(program, rule, (Summary::Count, &rule.columns[key.len()..], count), also));
            total = Some(total.map_or(count, |total| {
                let sum = variable();
                body.push(Step::new(Action::Compute(Op::Primitive(sign), None), [total, count, sum]));
                sum
            }));
        }
    }
    // A key without elements has no count.
    body.push(Step::new(
        Action::Compute(Op::Primitive(Primitive::NotEqual), None),
        [total?, Operand::Const(ConstId::ZERO), Operand::TRUE],
    ));
    let mut rule = Rule { head: counts, columns: [key, &[total?]].concat(), body, span: first.span };
    rule.renumber();
    Some(rule)
}

/// For a rule whose match is at this position. Its first columns are so many `keys`, which must tell the range.
fn share(program: &Program, strata: &Strata, (rule, at): (&Rule, usize), keys: usize, fresh: usize) -> Option<Share> {
    let ((asking, rest), (key, element)) = (rule.body.split_at(at), rule.columns.split_at(keys));
    let excludes = |step: &Step| match (step.action, &step.operands[..]) {
        (Action::Compute(Op::Primitive(test), None), &[a, b, answer])
            if [(Primitive::NotEqual, Operand::TRUE), (Primitive::Equal, Operand::FALSE)].contains(&(test, answer)) =>
        {
            [[a, b], [b, a]].into_iter().find(|[own, known]| {
                element.contains(own) && !key.contains(own) && known.var().is_some() && key.contains(known)
            })
        }
        _ => None,
    };
    let mut rest = rest.to_vec();
    let excluded = rest.iter().position(|step| excludes(step).is_some()).and_then(|at| excludes(&rest.remove(at)));
    let matched = &rule.body[at];
    let used = Vec::from_iter(rest.iter().flat_map(|step| &step.operands).copied());
    let ranged = Ranged::of(program, strata, (rule, matched), [asking.to_vec(), rest], fresh)?;
    let is_told = used.iter().all(|word| word.var().is_none() || !ranged.known.knows(*word) || key.contains(word));
    let is_fit = is_told && ranged.known.knows_all(key) && ranged.parts.rows_know.knows_all(element);
    is_fit.then_some(Share { ranged, excluded })
}
