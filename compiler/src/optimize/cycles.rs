//! Answers from the strong components where a closure is only asked which nodes reach each other.
//!
//! Law: in `p = b⁺`, `p(x, y)` and `p(y, x)` hold together just if `x` and `y` are in one strong component of `b` that has an
//! edge inside it. `p(x, x)` is the case of one node. The components take a pass over all of `b`, so that must be finished.

use crate::ir::{
    Action, Analysis, Generator, Merge, Operand, Program, Query, Relation, RelationId, Role, Rule, Seal, Step, Tag, Var,
};

/// The inputs must have all their rows. Tells whether there was such a closure.
pub fn condense(program: &mut Program) -> bool {
    let (by_head, whole) = (program.rules_by_head(), super::read_whole(program));
    let mut has_changed = false;
    for (id, rules) in program.relation_ids().zip(by_head).filter(|(id, _)| !whole[id.index()]) {
        let Some(base) = base_of_closure(program, id, &rules) else { continue };
        let readers = (0..program.rules.len()).filter(|&at| program.rules[at].head != id);
        let readers =
            Vec::from_iter(readers.filter(|&at| program.rules[at].body.iter().any(|step| step.joined() == Some(id))));
        let is_mutual = |&at: &usize| {
            let rule = &program.rules[at];
            let reads = || rule.body.iter().enumerate().filter(|(_, step)| step.joined() == Some(id));
            let turned = |step: &Step| [step.operands[1], step.operands[0]];
            reads().all(|(at, step)| at < rule.movable() && reads().any(|(_, other)| other.operands == turned(step)))
        };
        if !readers.iter().all(is_mutual) || !is_sure_to_finish(program, &base) {
            continue;
        }
        let cyclic = add_components(program, base);
        for at in readers {
            let rule = &mut program.rules[at];
            let (mut body, mut variables) = (Vec::new(), rule.variables());
            for step in std::mem::take(&mut rule.body) {
                match step.operands[..] {
                    [x, y] if step.joined() == Some(id) && x <= y => {
                        variables += 1;
                        body.extend(
                            [x, y].map(|node| Step::matching(cyclic, [Operand::Var(Var::new(variables)), node])),
                        );
                    }
                    _ if step.joined() == Some(id) => {}
                    _ => body.push(step),
                }
            }
            rule.body = body;
        }
        has_changed = true;
    }
    program.rules.retain_mut(|rule| !has_changed || crate::ir::simplify(rule));
    has_changed
}

/// The rule for `b`, if the relation's rules say `p = b ∪ b;p` or `p = b ∪ p;b`.
fn base_of_closure(program: &Program, id: RelationId, rules: &[usize]) -> Option<Rule> {
    let relation = &program.relations[id];
    let is_plain = relation.role == Role::Plain && relation.merge == Merge::Set && relation.facts.is_empty();
    (is_plain && relation.arity == 2 && !relation.is_journaled).then_some(())?;
    let own_step = |rule: &Rule| rule.body.iter().position(|step| step.read() == Some(id));
    let mut rules = <[usize; 2]>::try_from(rules).ok()?.map(|at| program.rules[at].clone());
    rules.sort_by_key(|rule| own_step(rule).is_some());
    let [mut base, mut longer] = rules;
    let (occurrences, own) = (longer.occurrences(), longer.body.remove(own_step(&longer)?).operands);
    let is_passed =
        |&at: &usize| own[at] == longer.columns[at] && own[at].var().is_some_and(|var| occurrences[var.index()] == 2);
    let passed = (0..2).find(is_passed)?;
    longer.columns[passed] = own[1 - passed];
    for rule in [&mut base, &mut longer] {
        rule.body.sort_by_key(is_flag);
        rule.renumber();
    }
    let is_same = (&base.columns, &base.body) == (&longer.columns, &longer.body);
    (is_same && own_step(&base).is_none() && base.movable() == base.body.len()).then_some(base)
}

/// Such as the one that says that the closure has been asked for.
fn is_flag(step: &Step) -> bool {
    step.joined().is_some() && step.operands.is_empty()
}

fn is_sure_to_finish(program: &Program, base: &Rule) -> bool {
    let Analysis { unbounded, component, .. } = Analysis::new(program);
    let is_fit = |id: RelationId| {
        !unbounded[id.index()]
            && component[id.index()] != component[base.head.index()]
            && program.freeze_realm(id).is_none()
            && !program.relations[id].is_lent
    };
    base.body.iter().filter(|step| !is_flag(step)).filter_map(Step::read).all(is_fit)
}

/// Gives the relation of each component that has a cycle, with each of its nodes.
fn add_components(program: &mut Program, base: Rule) -> RelationId {
    let Relation { ref name, span, realm, .. } = program.relations[base.head].clone();
    let mut relation =
        |suffix: &str, arity, realm| program.add(Relation::new(format!("{name}.{suffix}"), span, arity, realm));
    let (edges, pairs) = (relation("edges", 2, None), relation("pairs", 1, None));
    let (component, cyclic) = (relation("component", 2, None), relation("cyclic", 2, realm));
    let (flags, steps): (Vec<Step>, Vec<Step>) = base.body.into_iter().partition(is_flag);
    let [x, y, whole, part] = Operand::row(4)[..] else { unreachable!("a row has as many operands as columns") };
    let edge = || Step::matching(edges, [x, y]);
    let of_graph = vec![
        Seal::STRATUM.read(Query::Collect, pairs, &[], &[whole]),
        Step::new(Action::Generate(Generator::Components { is_directed: true }), [whole, part]),
        Step::new(Action::Generate(Generator::Members), [part, x]),
    ];
    let inside = vec![edge(), Step::matching(component, [part, x]), Step::matching(component, [part, y])];
    let rules = [
        (edges, base.columns, steps),
        (pairs, vec![whole], vec![edge(), Step::new(Action::Node(Tag::Pair), [whole, x, y])]),
        (component, vec![part, x], of_graph),
        (cyclic, vec![part, x], [inside, flags].concat()),
    ];
    program.rules.extend(rules.map(|(head, columns, body)| Rule { head, columns, body, span }));
    cyclic
}
