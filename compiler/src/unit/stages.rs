//! The rules on their way through the passes, as text.

use super::Unit;
use crate::ir::{Action, Program, Rule};
use crate::optimize;

impl Unit {
    pub fn passes() -> impl Iterator<Item = &'static str> {
        optimize::passes().map(|pass| pass.name)
    }

    /// The rules as `lower` gives them, and then after each pass that runs.
    pub fn rules_by_pass(&self) -> Vec<(String, Vec<String>)> {
        let mut program = self.lowered.clone();
        let mut stages = vec![("lower".to_owned(), self.shown(&program))];
        optimize::run(optimize::passes(), &mut program, self.options, &mut |name, program| {
            stages.push((name.to_owned(), self.shown(program)))
        });
        stages
    }

    fn shown(&self, program: &Program) -> Vec<String> {
        let mut named = program.clone();
        named.distinguish_names(&vec![true; program.relations.len()]);
        let shown = |mut rule: Rule| {
            let is_guarded = rule.body.iter().any(|step| matches!(step.action, Action::Demand(_)));
            rule.renumber();
            named.show_rule(&rule, self.constants()) + if is_guarded { "  (guarded)" } else { "" }
        };
        program.rules.iter().cloned().map(shown).collect()
    }
}
