//! Settles by cost whether to factor a recursion that has many outer calls.
//!
//! Factored, each outer call searches all the calls that it leads to. Otherwise each call keeps all the elements below
//! it. So each call is handled once for each root, or once for each element, and the fewer of the two should win.

use crate::constant::Constants;
use crate::ir::{Estimate, Output, OutputForm, Program, Role, Template};
use crate::options::Options;
use crate::source::Span;
use hashbrown::HashMap;

/// How much fewer they must be, for estimates to overrule what the recursion looks like.
const MARGIN: f64 = 4.0;
const ROWS_OF_UNKNOWN_INPUT: f64 = 10_000.0;

/// `program` is freshly lowered, with every doubt factored.
pub fn choose(mut program: Program, constants: &Constants, options: Options) -> HashMap<Span, bool> {
    for input in program.relations.iter_mut().filter(|relation| matches!(relation.role, Role::Input(_))) {
        let unknown = Estimate::guessed(ROWS_OF_UNKNOWN_INPUT, vec![ROWS_OF_UNKNOWN_INPUT; input.arity]);
        input.estimate.get_or_insert(Estimate { is_measured: true, ..unknown });
    }
    // As outputs, the relations in doubt keep their columns.
    let (doubts, first) = (std::mem::take(&mut program.doubts), program.outputs.len());
    let watched = doubts.iter().flat_map(|doubt| [doubt.roots, doubt.result]);
    let output = |relation| Output {
        name: String::new(),
        form: OutputForm::Value { relation, template: Template::Column(0) },
        columns: None,
    };
    program.outputs.extend(watched.map(output));
    crate::optimize::optimize(&mut program, options);
    crate::plan::estimate(&mut program, constants);

    let mut choices = HashMap::new();
    for (doubt, outputs) in doubts.iter().zip(program.outputs[first..].chunks(2)) {
        let [Some(roots), Some(result)] =
            [0, 1].map(|at| program.relations[outputs[at].form.relations()[0]].estimate.as_ref())
        else {
            continue;
        };
        let elements: f64 = result.variety[roots.variety.len()..].iter().product();
        if roots.rows > MARGIN * elements {
            choices.insert(doubt.span, false);
        } else if elements > MARGIN * roots.rows {
            choices.entry(doubt.span).or_insert(true);
        }
    }
    choices
}
