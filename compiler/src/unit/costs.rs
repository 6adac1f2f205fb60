//! The choices of lowering that only the sizes of relations can settle. Each takes a program that is freshly lowered.

use crate::constant::Constants;
use crate::input::InputId;
use crate::ir::{Estimate, Output, OutputForm, Program, RelationId, Role, Template};
use crate::options::Options;
use crate::source::Span;
use hashbrown::HashMap;

/// How much fewer they must be, for estimates to overrule what the recursion looks like.
const MARGIN: f64 = 4.0;
const ROWS_OF_UNKNOWN_INPUT: f64 = 10_000.0;
/// With more calls than this, the rounds of rules are wide enough to beat code that searches a large input.
const FEW_CALLS: f64 = 1_000.0;

fn estimates(
    mut program: Program,
    watched: impl Iterator<Item = RelationId>,
    (constants, options): (&Constants, Options),
) -> Vec<Option<Estimate>> {
    for input in program.relations.iter_mut().filter(|relation| matches!(relation.role, Role::Input(_))) {
        let unknown = Estimate::guessed(ROWS_OF_UNKNOWN_INPUT, vec![ROWS_OF_UNKNOWN_INPUT; input.arity]);
        input.estimate.get_or_insert(Estimate { is_measured: true, ..unknown });
    }
    // As outputs, the relations keep their columns.
    let first = program.outputs.len();
    let output = |relation| Output {
        name: String::new(),
        form: OutputForm::Value { relation, template: Template::Column(0) },
        columns: None,
    };
    program.outputs.extend(watched.map(output));
    crate::optimize::optimize(&mut program, options);
    crate::plan::estimate(&mut program, constants);
    let estimate = |output: &Output| program.relations[output.form.relations()[0]].estimate.clone();
    program.outputs[first..].iter().map(estimate).collect()
}

/// The large inputs that code would search for too many calls.
pub fn crowded_inputs(mut program: Program, setting: (&Constants, Options)) -> Vec<InputId> {
    let searches = std::mem::take(&mut program.large_searches);
    let calls = estimates(program, searches.iter().map(|&(calls, _)| calls), setting);
    let is_crowded =
        |calls: &Option<Estimate>| calls.as_ref().is_some_and(|calls| calls.is_rough || calls.rows > FEW_CALLS);
    searches.iter().zip(&calls).filter(|(_, calls)| is_crowded(calls)).map(|(&(_, input), _)| input).collect()
}

/// Whether to factor each recursion that has many outer calls. The program has every doubt factored.
///
/// Factored, each outer call searches all the calls that it leads to. Otherwise each call keeps all the elements below
/// it. So each call is handled once for each root, or once for each element, and the fewer of the two should win.
pub fn factors(mut program: Program, setting: (&Constants, Options)) -> HashMap<Span, bool> {
    let doubts = std::mem::take(&mut program.doubts);
    let sizes = estimates(program, doubts.iter().flat_map(|doubt| [doubt.roots, doubt.result]), setting);
    let mut choices = HashMap::new();
    for (doubt, sizes) in doubts.iter().zip(sizes.chunks(2)) {
        let [Some(roots), Some(result)] = sizes else { continue };
        let elements: f64 = result.variety[roots.variety.len()..].iter().product();
        if roots.rows > MARGIN * elements {
            choices.insert(doubt.span, false);
        } else if elements > MARGIN * roots.rows {
            choices.entry(doubt.span).or_insert(true);
        }
    }
    choices
}
