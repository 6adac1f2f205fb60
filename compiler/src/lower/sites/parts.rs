//! Lubs that are taken part by part, so that they stay relations and need no cell.
//!
//! Laws: `(a, b) \/ (c, d)` is `(a \/ c, b \/ d)`, and `f \/ g` is `fun x -> for h in {f, g} -> h x`. Closures of one
//! lambda are the rows of what they capture. So a guard such as `key == captured` is a join, and the function is a map.
//!
//! Each part is a site without a body, which gets its results from the whole. A recursive site is taken apart if it joins
//! closures, or pairs that inference has seen to be of a fixed depth.

use super::forms::{Form, Leaves};
use super::site::{SiteId, SiteKey, State, Subject, Summary};
use crate::ir::Operand;
use crate::lower::shape::Shape;
use crate::lower::{Context, Lowering};
use crate::term::{Joins, TermId};
use indexmap::{IndexMap, IndexSet};

/// The most lambdas whose closures are kept apart in one lub.
const MAX_KINDS: usize = 16;

impl Lowering<'_> {
    /// Closes the site, if its results are all pairs that can grow, all closures, or all versioned.
    pub fn close_in_parts(&mut self, leaves: &Leaves, key: &[Operand]) -> bool {
        let (site, Summary { form: old, recursive, .. }) = (leaves.site, self.summary(leaves.site).clone());
        let Some(values) = leaves.whole_values() else { return false };
        let all = |test: &dyn Fn(&Shape) -> bool| values.iter().all(|(_, value)| test(value));
        let is_assumed_pair =
            recursive && matches!(old, Form::Pair(_)) && all(&|value| matches!(value, Shape::Pair(..)));
        if values.is_empty() && !is_assumed_pair || !all(&|value| !value.any(&Shape::is_dynamic)) {
            return false;
        }
        if recursive && !is_assumed_pair {
            return leaves.overlap && self.close_recursive_map(site, &values, key).is_some();
        }
        // Without a lub, a bound can stay a column of the pair's row.
        let needs_part = |leaf: &&Shape| match leaf {
            Shape::Set(..) => leaves.overlap || leaves.branches,
            _ => leaves.overlap && (leaf.sense().is_some() || leaf.is_ordered()),
        };
        let form = if is_assumed_pair
            || all(&|value| matches!(value, Shape::Pair(..)) && value.leaves().iter().any(needs_part))
        {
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
        } else if let Some(kinds) = self.kinds_of_closures(&values)
            && (leaves.overlap || leaves.branches && kinds.len() > 1)
        {
            let part = |(side, (kind, joins)): (usize, (Shape, Joins))| {
                (joins, self.close_closures(site, side, &values, |at| values[at].1.generalized(false) == kind, key))
            };
            Form::Functions(kinds.into_iter().enumerate().map(part).collect())
        } else if (leaves.overlap || leaves.branches) && all(&|value| matches!(value, Shape::Versioned(_))) {
            let Some(writes) = self.close_writes(site, &values, key) else { return false };
            Form::Versioned(writes)
        } else {
            return false;
        };
        (self.summary(site).form, self.summary(site).is_expected) = (form, false);
        self.visits.entry(site).and_modify(|visit| visit.state = State::Closed);
        true
    }

    /// Here each lambda has one part, and keeps it from pass to pass, so that the form only widens.
    fn close_recursive_map(&mut self, site: SiteId, values: &[(&Context, &Shape)], key: &[Operand]) -> Option<()> {
        let (program, old) = (self.program, self.summary(site).form.clone());
        let mut lambdas: IndexSet<Joins> = match &old {
            Form::Never => IndexSet::new(),
            Form::Functions(parts) => parts.iter().map(|&(joins, _)| joins).collect(),
            _ => return None,
        };
        let mut side_of = |&(_, value): &(_, &Shape)| match *value {
            Shape::Function(code, _) if !program.is_join(code) => {
                Some(lambdas.insert_full(*program.joins.get(&code)?).0)
            }
            _ => None,
        };
        let sides: Vec<usize> = values.iter().map(&mut side_of).collect::<Option<_>>()?;
        (lambdas.len() <= MAX_KINDS).then_some(())?;
        let part = |(side, joins): (usize, Joins)| {
            (joins, self.close_closures(site, side, values, |at| sides[at] == side, key))
        };
        let form = Form::Functions(lambdas.into_iter().enumerate().map(part).collect());
        self.stale |= form != old;
        self.summary(site).form = form;
        self.visits.entry(site).and_modify(|visit| visit.state = State::Closed);
        Some(())
    }

    /// The part that has the values at the positions that are `chosen`.
    fn close_closures(
        &mut self,
        whole: SiteId,
        side: usize,
        values: &[(&Context, &Shape)],
        chosen: impl Fn(usize) -> bool,
        key: &[Operand],
    ) -> SiteId {
        let mut closures = self.open_part(whole, side);
        for (at, &(context, value)) in values.iter().enumerate() {
            closures.empty(context.clone());
            if chosen(at) {
                closures.element(context.clone(), value.clone());
            }
        }
        self.close_part(closures, key)
    }

    /// The different shapes of the values, if those are a few kinds of closure.
    fn kinds_of_closures(&self, values: &[(&Context, &Shape)]) -> Option<IndexMap<Shape, Joins>> {
        let kind = |&(_, value): &(_, &Shape)| match value {
            Shape::Function(code, _) => Some((value.generalized(false), *self.program.joins.get(code)?)),
            _ => None,
        };
        values.iter().map(kind).collect::<Option<IndexMap<_, _>>>().filter(|kinds| kinds.len() <= MAX_KINDS)
    }

    /// The lub of the closures in the parts, for one key.
    pub fn joined_closures(
        &mut self,
        parts: &[(Joins, SiteId)],
        key: &[Operand],
        context: &mut Context,
    ) -> Option<Shape> {
        let mut joined = None;
        for &(joins, closures) in parts {
            let these = Shape::Function(joins.all, vec![self.result(closures, key, context)?]);
            joined = Some(joined.map_or(these.clone(), |others| Shape::Function(joins.both, vec![others, these])));
        }
        joined
    }

    /// A lub of closures becomes a cell that has them all, since only a record's own lambda tells its fields.
    pub fn cell_of_closures(&mut self, code: TermId, captured: &[Shape], context: &mut Context) -> Operand {
        let words = self.words(captured, context);
        let tag = self.cell_tag_of(Some(code), context);
        let (cell, flow) = (self.build(tag, &words, context), self.machinery(context.realm).flow);
        if let [closures] = captured {
            let mut context = context.clone();
            if let Some(closure) = self.iterate(closures, &mut context) {
                let word = self.word(&closure, &mut context);
                self.emit(flow, [cell, word], &context);
            }
        } else {
            words.iter().for_each(|&word| self.emit(flow, [cell, word], context));
        }
        cell
    }

    pub fn part(&mut self, whole: SiteId, side: usize) -> SiteId {
        self.site_id(SiteKey { subject: Subject::Part(whole, side), ..self.key(whole).clone() })
    }

    pub fn open_part(&mut self, whole: SiteId, side: usize) -> Leaves {
        let part = self.part(whole, side);
        if self.visits.get(&part).is_none_or(|visit| visit.state == State::Closed) {
            self.begin_visit(part);
        }
        Leaves::new(part)
    }

    pub fn close_part(&mut self, part: Leaves, key: &[Operand]) -> SiteId {
        let site = part.site;
        self.close(part, key);
        site
    }
}
