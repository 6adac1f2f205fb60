//! Which outputs can be maintained, and which must be recomputed.

use crate::compiled::Compiled;
use lamvee_compiler::optimize::stratify;
use lamvee_compiler::plan::{Ordered, binary_rules};
use lamvee_compiler::term::{self, DefId};
use lamvee_compiler::{Options, ir, lower};

pub struct Partition {
    /// For each output, why it is recomputed, if it is.
    pub reasons: Vec<Option<&'static str>>,
    pub maintained: Option<Stratified>,
    pub recomputed: Option<Compiled>,
}

/// A program without gates or cells, whose rules join at most two relations.
pub struct Stratified {
    pub ir: ir::Program,
    pub rules: Vec<Ordered>,
}

impl Partition {
    pub fn new(program: &term::Program, lowered: ir::Program, options: Options) -> Partition {
        let try_outputs = |outputs: &[DefId]| stratify(lower(program, outputs, options).0, options);
        let mut reasons = vec![None; program.outputs.len()];
        let with = |reasons: &[Option<&str>], recomputed: bool| -> Vec<DefId> {
            program
                .outputs
                .iter()
                .zip(reasons)
                .filter(|(_, reason)| reason.is_some() == recomputed)
                .map(|(&def, _)| def)
                .collect()
        };
        let maintained = stratify(lowered, options).or_else(|_| {
            reasons = program.outputs.iter().map(|&def| try_outputs(&[def]).err()).collect();
            try_outputs(&with(&reasons, false))
        });
        // Outputs that share a function can together make a cycle that none makes alone.
        let maintained =
            maintained.inspect_err(|&why| reasons.iter_mut().for_each(|reason| _ = reason.get_or_insert(why)));
        let maintained = maintained.ok().filter(|ir| !ir.outputs.is_empty()).map(|mut ir| {
            let rules = binary_rules(&mut ir, options);
            ir.rules = rules.iter().map(|ordered| ordered.rule.clone()).collect();
            Stratified { ir, rules }
        });
        let rest = with(&reasons, true);
        let recomputed = (!rest.is_empty()).then(|| Compiled::new(lower(program, &rest, options).0, options));
        Partition { reasons, maintained, recomputed }
    }
}
