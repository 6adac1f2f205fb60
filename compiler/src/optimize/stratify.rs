//! Turns gates into strata, for a rendering that computes each stratum from the whole of those below it.

use crate::ir::{Action, Analysis, Operand, Program, Query, Role, Rule, Step, Var};
use crate::options::{Optimization, Options};

/// Optimizes freshly lowered rules into ones without gates or cells, or tells what stands in the way.
pub fn stratify(mut program: Program, options: Options) -> Result<Program, &'static str> {
    for gate in std::mem::take(&mut program.gates) {
        let key: Vec<Operand> =
            (0..program.relations[gate.request].arity).map(|at| Operand::Var(Var::new(at))).collect();
        let (body, span) = (vec![Step::matching(gate.request, &key[..])], program.relations[gate.request].span);
        program.rules.push(Rule { head: gate.admitted, columns: key.clone(), body: body.clone(), span });
        program.rules.push(Rule { head: gate.sealed, columns: [&key[..], &[Operand::UNIT]].concat(), body, span });
        [gate.request, gate.admitted, gate.sealed].into_iter().for_each(|id| program.relations[id].role = Role::Plain);
    }
    // Reports must be relations here, so that a removal can take them back.
    super::optimize(&mut program, options.without(Optimization::Fuse));
    if program.realms.iter().any(|realm| realm.cells.is_some()) {
        return Err("it needs cells");
    }
    let component = Analysis::new(&program).component;
    for rule in &mut program.rules {
        for step in &mut rule.body {
            let Action::Settled(query, relation, _) = step.action else { continue };
            if component[relation.index()] == component[rule.head.index()] {
                return Err("what it freezes depends on its own results");
            }
            if let Query::Rows | Query::Value = query {
                *step = Step::matching(relation, &step.operands[1..]);
            }
        }
    }
    Ok(program)
}
