//! Gives a test for existence a relation without columns, whose one row can end the search that serves it.

use crate::ir::{Analysis, Operand, Program, Relation, Role, Rule, Step};

/// Takes the body from each rule that reads a recursion and has only constants in its head.
pub fn separate(program: &mut Program) {
    let Analysis { component, dependencies, .. } = Analysis::new(program);
    let is_recursive = |id: usize| dependencies[id].iter().any(|&other| component[other] == component[id]);
    for position in 0..program.rules.len() {
        let rule = &program.rules[position];
        let Relation { ref name, role, realm, .. } = program.relations[rule.head];
        let is_test = !rule.columns.is_empty() && rule.columns.iter().all(|column| Operand::var(column).is_none());
        let is_below = |id: usize| is_recursive(id) && component[id] != component[rule.head.index()];
        let searches = rule
            .body
            .iter()
            .filter(|step| step.vars().next().is_some())
            .filter_map(Step::joined)
            .any(|id| is_below(id.index()));
        if is_test && searches && role == Role::Plain && rule.movable() == rule.body.len() {
            let (flag, span) = (Relation::new(format!("{name}.holds"), rule.span, 0, realm), rule.span);
            let head = program.add(flag);
            let body = std::mem::replace(&mut program.rules[position].body, vec![Step::matching(head, [])]);
            program.rules.push(Rule { head, columns: Vec::new(), body, span });
        }
    }
}
