//! Clauses to rules.
//!
//! A clause is flattened into one list of goals for each way through its disjunctions. Each list is scoped, typed, and
//! then emitted in an order in which every goal has its arguments. Relations that do more than collect rows (`eqrel`,
//! subsumption, choice) are first emitted as if they did not, and their rules are then rewritten.

mod calls;
mod emit;
mod equivalence;
mod extremes;
mod flatten;
mod functors;
mod goal;
mod groups;
mod infer;
mod lattices;
mod merging;
mod numbering;
mod rounds;
mod scoping;
mod subsumption;
mod subtypes;
mod unpack;

use super::declare::{Declarations, Definition};
use super::objections::Objections;
use super::{Checked, Export, Linkage, Module, NON_FINITE};
use crate::constant::Constants;
use crate::input::InputId;
use crate::ir::{self, Caption, Operand, Phrase, RealmId, RealmKind, Relation, RelationId, Role, Step};
use crate::source::Diagnostic;
use emit::{Body, Emitter};
use flatten::Flattener;
use hashbrown::HashSet;
use numbering::Ordinals;

const MAX_RULES: usize = 100_000;
const MAX_ERRORS: usize = 100;

pub fn translate(
    declarations: &Declarations<'_>,
    first_input: usize,
    (constants, linkage): (&mut Constants, &mut Linkage),
    (found, objections): (&mut Vec<Diagnostic>, &mut Objections),
) -> Module {
    let (mut ordinals, found_before) = (Ordinals::Compared, found.len());
    loop {
        match translate_with(ordinals, declarations, first_input, (constants, linkage), (found, objections)) {
            Ok(module) => return module,
            Err(needed) => ordinals = needed,
        }
        found.truncate(found_before);
    }
}

/// Fails with the ordinals to try next.
fn translate_with(
    ordinals: Ordinals,
    declarations: &Declarations<'_>,
    first_input: usize,
    (constants, linkage): (&mut Constants, &mut Linkage),
    (found, objections): (&mut Vec<Diagnostic>, &mut Objections),
) -> Result<Module, Ordinals> {
    // A symbol must be a constant to have the same word in every process.
    let branches =
        declarations.types.types.sums.iter().flat_map(|sum| &sum.branches).map(|branch| branch.name.as_str());
    branches.chain(NON_FINITE.map(|(name, _)| name)).for_each(|name| _ = constants.symbol(name));

    let mut emitter = Emitter::new(declarations, (constants, linkage));
    emitter.numbering.meaning = ordinals;
    emitter.ir.realm(RealmKind::Main, RealmId::MAIN);
    for (name, declared) in &declarations.relations {
        let id = emitter.ir.add(Relation::new(
            name.clone(),
            declared.span,
            declared.schema.columns.len(),
            Some(RealmId::MAIN),
        ));
        let phrase = Phrase::Atom(
            name.clone(),
            Operand::row(declared.written.columns.len()).into_iter().map(Phrase::Word).collect(),
        );
        emitter.ir.captions.relations.insert(id, Caption { phrase, is_named: true });
    }
    let (mut relations, mut inputs) = (Vec::new(), (first_input..).map(InputId::new));
    for (position, (name, declared)) in declarations.relations.iter().enumerate() {
        let (id, input) = (RelationId::new(position), declared.is_input.then(|| inputs.next()).flatten());
        input.into_iter().for_each(|input| emitter.input(id, input));
        let export = Export { name: name.clone(), span: declared.span, id, schema: declared.schema.clone(), input };
        relations.extend((!declared.is_inline).then_some(export));
    }

    let mut flattener = Flattener::new(declarations, ordinals);
    let in_order = declarations.strata.iter().flatten().map(|&id| RelationId::new(id));
    let mut pending: Vec<RelationId> = in_order.filter(|&id| !declarations.get(id).is_inline).rev().collect();
    let mut stored_inline = HashSet::new();
    while let Some(id) = pending.pop() {
        for definition in &declarations.get(id).definitions {
            if found.len() < MAX_ERRORS && emitter.ir.rules.len() <= MAX_RULES {
                found.extend(emitter.definition(id, definition, &mut flattener, objections).err());
            }
        }
        pending.extend(flattener.not_inlined.drain(..).filter(|&id| stored_inline.insert(id)));
    }
    if flattener.has_equated_ordinals && emitter.numbering.has_positions() {
        return Err(Ordinals::Positions);
    }
    emitter.finish_ordinals().ok_or(Ordinals::Fingerprints)?;
    emitter.unpack_records();
    found.extend(emitter.merge_rows().err());

    let rules = emitter.ir.finish();
    let mut needs = rules.dependencies(true);
    emitter.checks.iter().for_each(|(owner, check)| needs[owner.index()].push(check.index()));
    rules.gates.iter().for_each(|gate| needs[gate.sealed.index()].push(gate.admitted.index()));
    Ok(Module {
        by_head: rules.rules_by_head(),
        rules,
        needs,
        variables: emitter.named_rules,
        relations,
        directives: declarations.directives.clone(),
    })
}

impl Emitter<'_> {
    fn input(&mut self, id: RelationId, input: InputId) {
        let own = self.ir.relations[id].clone();
        let (row, span) = (Operand::row(own.arity), own.span);
        let given = self.ir.add(Relation { role: Role::Input(input), realm: None, ..own });
        self.rule(id, &row, &[Step::matching(given, &row[..])], span);
        let caption = self.ir.captions.relations[&id].clone();
        self.ir.captions.relations.insert(given, caption);
    }

    fn definition(
        &mut self,
        id: RelationId,
        definition: &Definition<'_>,
        flattener: &mut Flattener<'_>,
        objections: &mut Objections,
    ) -> Checked<()> {
        (self.owner, self.span) = (id, definition.clause.span);
        self.is_subsumption = definition.clause.dominant.is_some();
        let head = if self.is_subsumption { self.dominated(id) } else { id };
        let (columns, branches) = flattener.clause(id, definition)?;
        let is_alternative = branches.len() > 1;
        for mut goals in branches {
            if !scoping::unify_compounds(&mut goals, flattener) {
                continue;
            }
            scoping::scope(&mut goals, &[], &[], flattener);
            self.kinds = infer::kinds(&goals, self.declarations, &flattener.variables)?;
            let (declarations, variables) = (self.declarations, &flattener.variables[..]);
            subtypes::Checker { declarations, variables, is_alternative, found: objections }.check(
                (id, definition.head),
                &columns,
                &goals,
            );
            let mut body = Body { wanted: Some(columns.clone()), live: columns.clone(), ..Body::new(RealmId::MAIN) };
            self.goals(&goals, &mut body, &flattener.variables)?;
            let row = body.operands(&columns, &flattener.variables)?;
            let named = |(at, variable): (usize, &goal::Variable)| {
                let name = variable.name.as_deref().filter(|&name| name != "_")?.to_owned();
                Some(ir::Variable { name, value: Phrase::Word(*body.values.get(&ir::Var::new(at))?) })
            };
            self.derive(head, row, &body, &Vec::from_iter(flattener.variables.iter().enumerate().filter_map(named)));
            if self.ir.rules.len() > MAX_RULES {
                return Err(Diagnostic::error(self.span, format!("a program may come to {MAX_RULES} rules")));
            }
        }
        Ok(())
    }
}
