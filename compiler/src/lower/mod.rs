//! Core terms to rules.
//!
//! Lowering evaluates a term at compile time, as far as the shapes of its variables allow. The conditions under which
//! evaluation gets to a point are a rule body, its [`Context`]; the result is a [`Shape`] over that body's variables.
//! Each lub and each memoized call is a *site*, with relations keyed by its free variables. Where a shape is not
//! known, values become words and sites become cells. So the two lowerings are the two ends of one.
//!
//! The result of a recursive site is needed before it is known. Lowering assumes the form that inference expects.
//! Inference knows nothing of sites and cells, so where results hold those, lowering starts from `bot`. It runs again
//! until no assumption has changed.

mod captions;
mod context;
mod dynamic;
mod inferred;
mod observe;
mod rows;
mod shape;
mod sites;
mod terms;

use crate::assemble::{Supply, Survey};
use crate::infer::Types;
use crate::ir::{self, Analysis, RealmId, RealmKind, RelationId};
use crate::options::{Optimization, Options};
use crate::source::Span;
use crate::term::{self, DefId, TermId};
use context::Context;
use hashbrown::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};
use shape::Shape;
use sites::site::{SiteId, SiteKey, Summary, Visit};
use std::borrow::Cow;

/// After this many passes, the shapes are taken never to settle, and the program is lowered without them.
const MAX_PASSES: usize = 200;

/// Whether to factor the recursion at this place, if that is in [doubt](ir::Doubt). `None` leaves it to a guess.
pub type Factors<'a> = &'a dyn Fn(Span) -> Option<bool>;

/// Lowers the `outputs`.
pub fn lower(
    (program, types, survey): (&term::Program, &Types, &Survey),
    outputs: &[DefId],
    supply: Supply<'_>,
    mut options: Options,
    factors: Factors<'_>,
) -> ir::Program {
    let _span = tracing::info_span!("lower").entered();
    let on_demand = vec![!options.has(Optimization::Speculate); program.definitions.len()];
    let mut knowledge = Knowledge::new(on_demand);
    let mut program = Cow::Borrowed(program);
    for pass in 1.. {
        knowledge.bound_words |= program.is_given_bounds;
        knowledge.frozen_words |= program.is_query;
        let mut lowering =
            Lowering { supply, ..Lowering::new((&program, types, survey), options, factors, &mut knowledge) };
        lowering.outputs(outputs);
        if lowering.stale {
            let missing = lowering.rows.missing;
            if !missing.is_empty() {
                // What this pass has assumed in their place would never narrow again.
                knowledge = knowledge.afresh();
                missing.into_iter().for_each(|(fields, span)| _ = program.to_mut().add_row(fields, span));
            }
            if pass == MAX_PASSES {
                options = options.without(Optimization::Specialize);
                knowledge = Knowledge::new(vec![true; program.definitions.len()]);
            }
            continue;
        }
        let analysis = Analysis::new(&lowering.ir);
        let (retracted, starving) = (lowering.unsafe_speculations(&analysis), lowering.starving_freezes(&analysis));
        if retracted.is_empty() && starving.is_empty() {
            tracing::debug!(passes = pass, rules = lowering.ir.rules.len(), "lowered");
            lowering.ir.debug_verify("lower");
            return lowering.ir.finish();
        }
        retracted.into_iter().for_each(|def| knowledge.on_demand[def.index()] = true);
        knowledge.starving.extend(starving);
        knowledge = knowledge.afresh();
    }
    unreachable!("the loop has no end")
}

/// What one pass hands to the next.
struct Knowledge {
    sites: IndexMap<SiteKey, Summary>,
    realms: IndexSet<RealmKey>,
    /// The definitions that are lowered in each realm that uses them, and computed only when asked for.
    on_demand: Vec<bool>,
    /// Whether some bound becomes a word, so that arithmetic on words of unknown type may give a bound.
    bound_words: bool,
    /// Whether some word may be a frozen set.
    frozen_words: bool,
    elements: HashMap<RealmId, dynamic::elements::Elements>,
    /// Whether some limit has turned out not to be readable by its shape.
    needs_cells: bool,
    /// The outputs that have turned out not to be readable in pieces.
    outputs_in_cells: HashSet<DefId>,
    faults: rows::records::Faults,
    /// The terms under a `freeze` whose value comes as several sets, which a site must first unite.
    unions: HashSet<TermId>,
    /// The `freeze` terms whose calls could hold each other up behind a gate. They are code where they can be.
    starving: HashSet<TermId>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum RealmKey {
    Main,
    Definition(DefId),
    Freeze {
        term: TermId,
        variables: Vec<Shape>,
        owner: RealmId,
    },
    /// A realm of the Soufflé module at this position.
    Souffle(usize, RealmId),
}

impl Knowledge {
    /// Without what has been assumed of shapes.
    fn afresh(self) -> Self {
        Knowledge { starving: self.starving, ..Knowledge::new(self.on_demand) }
    }

    fn new(on_demand: Vec<bool>) -> Self {
        Knowledge {
            sites: IndexMap::new(),
            realms: [RealmKey::Main].into(),
            on_demand,
            bound_words: false,
            frozen_words: false,
            elements: HashMap::new(),
            needs_cells: false,
            outputs_in_cells: HashSet::new(),
            faults: Default::default(),
            unions: HashSet::new(),
            starving: HashSet::new(),
        }
    }
}

/// One pass.
struct Lowering<'a> {
    program: &'a term::Program,
    types: &'a Types,
    survey: &'a Survey,
    options: Options,
    factors: Factors<'a>,
    supply: Supply<'a>,
    /// The name of each definition, by the position of its text.
    names: Vec<(Span, &'a str)>,
    knowledge: &'a mut Knowledge,
    /// Whether this pass relied on an assumption that has since changed.
    stale: bool,

    ir: ir::Builder,
    report_relations: HashMap<(ir::ReportId, RealmId), RelationId>,

    // What each part keeps for itself.
    expansion: terms::Expansion,
    cuts: terms::cuts::Cuts,
    copies: terms::souffle::Copies,
    visits: HashMap<SiteId, Visit>,
    /// For a set of frozen sets, the relation that has those by reference, and the shape of its rows.
    references: HashMap<SiteId, (RelationId, Shape)>,
    dynamic: dynamic::Dynamic,
    rows: rows::Rows,
    observing: observe::Observing,
}

impl<'a> Lowering<'a> {
    fn new(
        (program, types, survey): (&'a term::Program, &'a Types, &'a Survey),
        options: Options,
        factors: Factors<'a>,
        knowledge: &'a mut Knowledge,
    ) -> Self {
        let named = program.definitions.iter().filter(|definition| !definition.anonymous);
        let mut names: Vec<_> = named.map(|definition| (definition.span, definition.name.as_str())).collect();
        names.sort();
        let mut lowering = Lowering {
            program,
            types,
            survey,
            options,
            factors,
            knowledge,
            names,
            stale: false,
            supply: Supply::Open,
            ir: Default::default(),
            report_relations: Default::default(),
            expansion: Default::default(),
            cuts: Default::default(),
            copies: Default::default(),
            visits: Default::default(),
            references: Default::default(),
            dynamic: Default::default(),
            rows: Default::default(),
            observing: Default::default(),
        };
        lowering.realm(RealmKey::Main);
        lowering
    }

    fn is_stratified(&self) -> bool {
        matches!(self.supply, Supply::Stratified { .. })
    }

    fn realm(&mut self, key: RealmKey) -> RealmId {
        let id = self.knowledge.realms.insert_full(key).0;
        for position in self.ir.realms.len()..self.knowledge.realms.len() {
            let (kind, owner) = match self.knowledge.realms[position] {
                RealmKey::Main => (RealmKind::Main, RealmId::MAIN),
                RealmKey::Definition(_) => (RealmKind::Definition, RealmId::new(position)),
                RealmKey::Freeze { owner, .. } => (RealmKind::Freeze, owner),
                RealmKey::Souffle(..) => (RealmKind::Freeze, RealmId::MAIN),
            };
            self.ir.realm(kind, owner);
        }
        RealmId::new(id)
    }

    /// The definitions that were given a realm of their own, and must not have one.
    ///
    /// Such a realm runs unasked, so it must be finite, and its value must hold no reference. But a definition that is
    /// sure to be asked for runs anyway. It keeps its realm even if it may be infinite, where that saves a `freeze` from
    /// computing it again, and what follows from it is then no more of a risk than it is itself.
    fn unsafe_speculations(&self, analysis: &Analysis) -> Vec<DefId> {
        let mut excused = self.ir.certainly_used();
        for (realm, key) in self.knowledge.realms.iter().enumerate().take(excused.len()) {
            excused[realm] &=
                matches!(key, RealmKey::Definition(def) if self.program.recursion.under_freeze[def.index()]);
        }
        let risky = analysis.risky(&self.ir, &self.program.constants, &excused);
        let mut risky_realms = vec![false; self.ir.realms.len()];
        for (relation, risky) in self.ir.relations.iter().zip(risky) {
            if let Some(realm) = relation.realm {
                risky_realms[self.ir.realms[realm].owner.index()] |= risky;
            }
        }
        let speculated = self.visits.keys().filter_map(|&site| {
            let (key, _) = self.knowledge.sites.get_index(site.index())?;
            let sites::site::Subject::Definition(def) = key.subject else { return None };
            (!self.knowledge.on_demand[def.index()]).then_some((def, site, key.realm))
        });
        let is_unsafe = |&(_, site, realm): &(DefId, SiteId, RealmId)| {
            (risky_realms[realm.index()] && !excused[realm.index()]) || self.may_hold_references(site)
        };
        speculated.filter(is_unsafe).map(|(def, ..)| def).collect()
    }
}
