//! `for`. Where cells take part, a pattern that compares parts of the elements with known values becomes an index.
//!
//! Taking an element apart, or comparing it, may have to wait for a cell. In the loop's own context, each such wait would store
//! every pair of a row so far and an element. So each side does its waiting alone, and the two are then joined by the keys.

use super::evaluate::Scope;
use crate::constant::ConstId;
use crate::ir::{Action, Expected, Step};
use crate::lower::dynamic::elements::Kind;
use crate::lower::shape::{Shape, Type};
use crate::lower::sites::forms::Leaves;
use crate::lower::{Context, Lowering};
use crate::options::Optimization;
use crate::primitive::Primitive;
use crate::term::{Local, Term, TermId};

/// The rest of a longer pattern runs in the loop.
const MAX_STEPS: usize = 32;

/// The start of a loop's body, up to its last comparison with a variable from outside. None of it can fail or warn.
struct Pattern {
    element: Local,
    /// The eliminations that need only the element.
    steps: Vec<TermId>,
    /// A part of the element, and the variable that it must equal.
    keys: Vec<[Local; 2]>,
    rest: TermId,
    /// Whether the steps, or the parts that are keys, wait for cells.
    elements_wait: bool,
}

/// What a loop goes through: a set, or one kind of the elements of a set that may be a cell.
struct Source<'a> {
    set: &'a Shape,
    kind: Option<Kind>,
}

impl Lowering<'_> {
    /// Evaluates the body for each element of the set, as part of a site's lub.
    pub fn collect_loop(
        &mut self,
        set: &Shape,
        (element, body): (Local, TermId),
        scope: &mut Scope,
        mut context: Context,
        leaves: &mut Leaves,
    ) {
        let kinds = match *set {
            Shape::Word(word, Type::Any) => {
                self.expect(Expected::Set, word, Type::Any, &mut context);
                self.kinds_of_elements(&mut context).into_iter().map(Some).collect()
            }
            _ => vec![None],
        };
        for kind in kinds {
            let (source, mut context) = (Source { set, kind }, context.clone());
            let rest = match self.waiting_pattern(&source, element, body, scope) {
                Some(pattern) => self.look_up(&source, pattern, scope, &mut context),
                None => self.each(&source, &mut context).map(|value| {
                    scope.insert(element, value);
                    body
                }),
            };
            if let Some(rest) = rest {
                self.collect(rest, scope, context, leaves);
            }
        }
    }

    fn each(&mut self, source: &Source<'_>, context: &mut Context) -> Option<Shape> {
        match (source.set, &source.kind) {
            (&Shape::Word(set, _), Some(kind)) => Some(self.element_of_cell(set, kind, context)),
            (Shape::Set(site, key), _) if let Some((rows, shape)) = self.references.get(site).cloned() => {
                let columns = self.ir.fresh_many(shape.columns());
                context.push(Action::Match(rows), [&key[..], &columns].concat());
                Some(shape.instantiate(&columns))
            }
            (set, _) => self.iterate(set, context),
        }
    }

    /// The pattern that a loop starts with, if it needs [`look_up`](Self::look_up).
    fn waiting_pattern(&mut self, source: &Source<'_>, element: Local, body: TermId, scope: &Scope) -> Option<Pattern> {
        let mut pattern = self.keyed_pattern(element, body, scope)?;
        let shape = match *source.set {
            _ if let Some(kind) = &source.kind => kind.shape.clone(),
            Shape::Set(site, _) | Shape::Frozen(site, ..) => self.element_shape(site)?,
            Shape::Word(_, Type::Data) => source.set.clone(),
            _ => return None,
        };
        let mut shapes = Scope::from([(element, shape)]);
        for &step in &pattern.steps {
            let (Term::Let { value, .. } | Term::LetPair { value, .. }) = self.program.terms[step].term else {
                continue;
            };
            let whole = shapes[&self.local_of(value)?].clone();
            match (&self.program.terms[step].term, whole) {
                (&Term::Let { local, .. }, whole) => _ = shapes.insert(local, whole),
                (&Term::LetPair { left, right, .. }, Shape::Pair(first, second)) => {
                    shapes.extend([(left, *first), (right, *second)])
                }
                (&Term::LetPair { left, right, .. }, word @ Shape::Word(..)) => {
                    pattern.elements_wait |= word.is_dynamic();
                    shapes.extend([(left, word.clone()), (right, word)]);
                }
                _ => return None,
            }
        }
        let mut keys_wait = false;
        for [part, known] in &pattern.keys {
            (!shapes[part].any(&Shape::never_data)).then_some(())?;
            pattern.elements_wait |= shapes[part].any(&Shape::is_dynamic);
            keys_wait |= scope[known].any(&Shape::is_dynamic);
        }
        (keys_wait || pattern.elements_wait).then_some(pattern)
    }

    pub fn local_of(&self, term: TermId) -> Option<Local> {
        if let Term::Local(local) = self.program.terms[term].term { Some(local) } else { None }
    }

    fn keyed_pattern(&self, element: Local, mut term: TermId, scope: &Scope) -> Option<Pattern> {
        let local = |term: TermId| self.local_of(term);
        let (mut own, mut steps, mut keys, mut end) = (vec![element], Vec::new(), Vec::new(), None);
        while steps.len() + keys.len() < MAX_STEPS && self.options.has(Optimization::Reorder) {
            let is_own = |value: TermId| local(value).is_some_and(|local| own.contains(&local));
            let (binds, body) = match self.program.terms[term].term {
                Term::Let { local, value, body } if is_own(value) => (vec![local], body),
                Term::LetPair { left, right, value, body } if is_own(value) => (vec![left, right], body),
                Term::Threshold { value, body, .. } if is_own(value) => (vec![], body),
                Term::Threshold { symbol: ConstId::TRUE, value, body } => {
                    let test = match &self.program.terms[value].term {
                        Term::Primitive(Primitive::Condition, test) => &self.program.terms[test[0]].term,
                        test => test,
                    };
                    let Term::Primitive(Primitive::Equal, sides) = test else { break };
                    let (Some(left), Some(right)) = (local(sides[0]), local(sides[1])) else { break };
                    let [part, known] = if own.contains(&left) { [left, right] } else { [right, left] };
                    if !own.contains(&part) || own.contains(&known) || scope[&known].any(&Shape::never_data) {
                        break;
                    }
                    keys.push([part, known]);
                    (term, end) = (body, Some((steps.len(), body)));
                    continue;
                }
                _ => break,
            };
            own.extend(binds);
            steps.push(std::mem::replace(&mut term, body));
        }
        let (count, rest) = end?;
        steps.truncate(count);
        Some(Pattern { element, steps, keys, rest, elements_wait: false })
    }

    /// Extends the context to the elements of the set that fit the pattern, and gives the rest of the body.
    fn look_up(
        &mut self,
        source: &Source<'_>,
        pattern: Pattern,
        scope: &mut Scope,
        context: &mut Context,
    ) -> Option<TermId> {
        // A wrong kind of set is told even if a key never comes.
        if let Shape::Word(word, Type::Data) = *source.set {
            self.expect(Expected::Set, word, Type::Data, context);
        }
        let known = pattern.keys.iter().map(|[_, known]| self.resolve(&scope[known], context));
        let known: Vec<Shape> = known.collect::<Option<_>>()?;
        let parts = if pattern.elements_wait {
            let mut words = Vec::new();
            source.set.map(&mut |word| *words.push_mut(word));
            let asked = self.relation(".sets", words.len(), context.realm, context.span);
            self.request(asked, &words[..], context);
            let mut inner = Context::new(context.realm, context.span, [Step::matching(asked, words)]);
            let parts = self.keys_of_elements(source, &pattern, scope, &mut inner)?;
            self.checkpoint(&mut inner);
            context.steps.extend(inner.steps);
            context.named.extend(inner.named);
            context.waits = true;
            parts
        } else {
            self.keys_of_elements(source, &pattern, scope, context)?
        };
        for (part, known) in parts.iter().zip(&known) {
            let words = [self.word(part, context), self.word(known, context)];
            context.push(Action::Equal, words);
        }
        Some(pattern.rest)
    }

    fn keys_of_elements(
        &mut self,
        source: &Source<'_>,
        pattern: &Pattern,
        scope: &mut Scope,
        context: &mut Context,
    ) -> Option<Vec<Shape>> {
        let element = self.each(source, context)?;
        scope.insert(pattern.element, element);
        for &step in &pattern.steps {
            self.eliminate(step, scope, context)?;
        }
        pattern.keys.iter().map(|[part, _]| self.resolve(&scope[part], context)).collect()
    }
}
