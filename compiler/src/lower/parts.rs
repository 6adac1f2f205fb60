//! Lubs that are taken part by part, so that they stay relations and need no cell.
//!
//! Laws: `(a, b) \/ (c, d)` is `(a \/ c, b \/ d)`, and `f \/ g` is `fun x -> for h in {f, g} -> h x`. Closures of one
//! lambda are the rows of what they capture. So a guard such as `key == captured` is a join, and the function is a map.
//!
//! Each part is a site without a body, which gets its results from the whole. A recursive site is not taken apart.

use super::Lowering;
use super::forms::{Form, Leaves};
use super::shape::Shape;
use super::site::{SiteId, SiteKey, State, Subject};
use crate::ir::Operand;

impl Lowering<'_> {
    /// Closes the site, if its results are all pairs that hold sets, or all closures of one lambda.
    pub fn close_in_parts(&mut self, leaves: &Leaves, key: &[Operand]) -> bool {
        let site = leaves.site;
        let Some(values) = leaves.whole_values().filter(|values| !values.is_empty()) else { return false };
        if self.summary(site).recursive || values.iter().any(|(_, value)| value.any(&Shape::is_dynamic)) {
            return false;
        }
        let all = |test: &dyn Fn(&Shape) -> bool| values.iter().all(|(_, value)| test(value));
        let is_pair_of_sets = |value: &Shape| {
            matches!(value, Shape::Pair(..)) && value.leaves().iter().any(|leaf| matches!(leaf, Shape::Set(..)))
        };
        let form = if (leaves.overlap || leaves.branches) && all(&is_pair_of_sets) {
            Form::Pair([0, 1].map(|side| {
                let mut part = self.open_part(site, side);
                (part.overlap, part.branches) = (leaves.overlap, leaves.branches);
                for &(context, value) in &values {
                    if let Shape::Pair(left, right) = value {
                        part.value(context.clone(), (**[left, right][side]).clone());
                    }
                }
                self.close_part(part, key)
            }))
        } else if let Shape::Function(code, _) = *values[0].1
            && let Some(&join) = self.program.joins.get(&code)
            && leaves.overlap
            && all(&|value| matches!(value, Shape::Function(other, _) if *other == code))
        {
            let mut closures = self.open_part(site, 0);
            for &(context, value) in &values {
                closures.empty(context.clone());
                closures.element(context.clone(), value.clone());
            }
            Form::Functions(join, self.close_part(closures, key))
        } else {
            return false;
        };
        self.summary(site).form = form;
        self.visits.entry(site).and_modify(|visit| visit.state = State::Closed);
        true
    }

    fn open_part(&mut self, whole: SiteId, side: usize) -> Leaves {
        let part = self.site_id(SiteKey { subject: Subject::Part(whole, side), ..self.key(whole).clone() });
        self.begin_visit(part);
        Leaves::new(part)
    }

    fn close_part(&mut self, part: Leaves, key: &[Operand]) -> SiteId {
        let site = part.site;
        self.close(part, key);
        site
    }
}
