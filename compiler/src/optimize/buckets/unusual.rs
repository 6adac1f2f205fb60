//! Rules that hold only for a few unusual rows, such as those that report an overflow. They find those rows first.

use super::sides::{Side, are_joined_well, define, meet_widely, note_few_rows, replaced};
use crate::ir::{Action, Op, Operand, Program, Rule, Step, Var, giving};
use crate::primitive::Primitive;

/// With more terms than this, even ordinary numbers could overflow.
const MAX_TERMS: usize = 4;

/// The side that decides alone whether an operation fails, and that step.
pub fn failing_side<'a>(rule: &Rule, sides: &'a [Side]) -> Option<(&'a Side, usize)> {
    let at = rule.body.iter().position(|step| matches!(step.action, Action::Fails(_)))?;
    Some((sides.iter().find(|side| side.binds(&rule.body[at].operands))?, at))
}

/// The rule that reports an overflow in `t <= s + 20` has only the other test, so no band. But hardly any row fails.
pub fn fail_first(program: &mut Program, rule: &Rule, side: &Side, at: usize) -> Rule {
    let side = Side { steps: [&side.steps[..], &[at]].concat(), bound: side.bound.clone() };
    let failing = define(program, rule, "failing", side.wanted(rule), side.body(rule));
    note_few_rows(program, &failing);
    replaced(rule, &side.steps, vec![failing])
}

/// The rule that reports a failure of `abs (s - t) < 5`, for just the rows that are too large or of mixed kinds. If it `is_alone`, no other rule
/// makes its join.
pub fn failure_between(program: &mut Program, rule: &Rule, sides: &[Side], is_alone: bool) -> Option<Rule> {
    let (op, arguments) = rule
        .body
        .iter()
        .find_map(|step| if let Action::Fails(op) = step.action { Some((op, &step.operands)) } else { None })?;
    let (mut pending, mut spare_bits) = match op {
        Op::Primitive(test) if test.is_ordering() => (arguments.clone(), None),
        _ => growth(program, op, arguments).map(|(terms, bits)| (terms, Some(bits)))?,
    };
    let (mut terms, mut count) = (Vec::new(), pending.len());
    for _ in 0..rule.body.len() * 2 + 2 {
        let Some(term) = pending.pop() else { break };
        if sides.iter().any(|side| side.binds(&[term])) {
            terms.push(term);
            continue;
        }
        let step = &rule.body[giving(&rule.body, term)?];
        let Action::Compute(op, _) = step.action else { return None };
        let (inner, bits) = growth(program, op, &step.operands[..step.needs()])?;
        count += inner.len() - 1;
        (count <= MAX_TERMS).then_some(())?;
        spare_bits = Some(spare_bits.unwrap_or(0).saturating_add(bits));
        pending.extend(inner);
    }
    let first = *terms.iter().find(|term| term.var().is_some()).filter(|_| pending.is_empty())?;
    let one = sides.iter().find(|side| side.binds(&[first]))?;
    let (own, others): (Vec<Operand>, Vec<Operand>) =
        terms.into_iter().partition(|term| term.var().is_some() && one.binds(&[*term]));
    let other = sides.iter().find(|side| side.binds(&others) && !side.binds(&own) && !one.binds(&others))?;
    // The rows of a window are many for each key, though nothing may have measured them.
    let is_window = (is_alone || rule.body.iter().any(|step| step.ordering().is_some()))
        && !are_joined_well(program, rule, one, other);
    (is_window || meet_widely(program, rule, one, other))
        .then(|| only_unusual(program, rule, [(one, &own), (other, &others)], spare_bits))
}

/// For a linear operation: its terms, and by how many bits it can make their sum larger.
fn growth(program: &Program, op: Op, arguments: &[Operand]) -> Option<(Vec<Operand>, u8)> {
    let Op::Primitive(primitive) = op else { return None };
    let factor = match (primitive, arguments) {
        (Primitive::Add | Primitive::Subtract | Primitive::Abs, _) => 1.0,
        (Primitive::Multiply, &[a, b]) => program.positive(a).or(program.positive(b))?,
        (Primitive::Divide, &[_, divisor]) => program.positive(divisor)?.recip(),
        _ => return None,
    };
    Some((arguments.to_vec(), factor.log2().ceil() as u8))
}

/// The rule, for at least those pairs of rows whose words are not all ordinary and of one kind.
pub fn only_unusual(
    program: &mut Program,
    rule: &Rule,
    [(one, own), (other, others)]: [(&Side, &[Operand]); 2],
    spare_bits: Option<u8>,
) -> Rule {
    let [its_kind, kind] = [0, 1].map(|at| Operand::Var(Var::new(rule.variables() + at)));
    // What is unusual gets another mark on each side, so that it equals no kind of the other.
    let kind_of = |word, mark, kind| Step::new(Action::Compute(Op::Kind { spare_bits, mark }, None), [word, kind]);
    let bodies = others.iter().map(|&word| [other.body(rule), vec![kind_of(word, true, kind)]].concat());
    let kinds = define_by_all(program, rule, "kinds", vec![kind], bodies);
    let differs = Step::new(Action::Compute(Op::Primitive(Primitive::NotEqual), None), [its_kind, kind, Operand::TRUE]);
    let bodies = own
        .iter()
        .map(|&word| [one.body(rule), vec![kinds.clone(), kind_of(word, false, its_kind), differs.clone()]].concat());
    let unusual = define_by_all(program, rule, "unusual", one.wanted(rule), bodies);
    replaced(rule, &one.steps, vec![unusual])
}

fn define_by_all(
    program: &mut Program,
    user: &Rule,
    role: &str,
    columns: Vec<Operand>,
    mut bodies: impl Iterator<Item = Vec<Step>>,
) -> Step {
    let step = define(program, user, role, columns.clone(), bodies.next().expect("a side has a word"));
    let head = step.joined().expect("a definition gives a match");
    for body in bodies {
        program.rules.push_mut(Rule { head, columns: columns.clone(), body, span: user.span }).renumber();
    }
    note_few_rows(program, &step);
    program.relations[head].is_rare = true;
    step
}
