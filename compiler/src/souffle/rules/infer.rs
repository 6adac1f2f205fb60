//! The type of each variable of a rule. It picks the meaning of literals and functors.

use super::goal::{Goal, Variable, What, with_inner};
use crate::ir::{Arithmetic, Numeric, Var};
use crate::souffle::declare::Declarations;
use crate::souffle::syntax::ast::{Aggregator, Builtin, Literal, Test};
use crate::souffle::{Checked, Kind, Signature, Types};
use crate::source::{Diagnostic, Span};
use hashbrown::HashMap;

// Sets of sorts. Where several remain, the first is taken.
const SIGNED: u8 = 1;
const UNSIGNED: u8 = 2;
const FLOAT: u8 = 4;
const SYMBOL: u8 = 8;
const RECORD: u8 = 16;
const SUM: u8 = 32;
const INTEGRAL: u8 = SIGNED | UNSIGNED;
const NUMERIC: u8 = INTEGRAL | FLOAT;
const SCALAR: u8 = NUMERIC | SYMBOL;
const ANY: u8 = SCALAR | RECORD | SUM;

/// What is known of a type.
#[derive(Clone, Copy)]
struct Guess {
    sorts: u8,
    compound: Option<Kind>,
}

struct Inference<'a> {
    declarations: &'a Declarations<'a>,
    types: &'a Types,
    variables: &'a [Variable],
    /// Variables of one type lead to the one that has its guess.
    leader: HashMap<Var, Var>,
    guesses: HashMap<Var, Guess>,
    span: Span,
}

fn among(sorts: u8) -> Guess {
    Guess { sorts, compound: None }
}

fn exactly(kind: Kind) -> Guess {
    match kind {
        Kind::Number(Numeric::Signed) => among(SIGNED),
        Kind::Number(Numeric::Unsigned) => among(UNSIGNED),
        Kind::Number(Numeric::Float) => among(FLOAT),
        Kind::Symbol => among(SYMBOL),
        Kind::Record(_) | Kind::Unit => Guess { sorts: RECORD, compound: Some(kind) },
        Kind::Sum(_) => Guess { sorts: SUM, compound: Some(kind) },
    }
}

impl Guess {
    fn and(self, other: Guess) -> Option<Guess> {
        let (sorts, agrees) = (self.sorts & other.sorts, self.compound.zip(other.compound).is_none_or(|(a, b)| a == b));
        (sorts != 0 && agrees).then_some(Guess { sorts, compound: self.compound.or(other.compound) })
    }

    /// A record of no declared type counts as [`Kind::Unit`].
    fn kind(self) -> Kind {
        self.compound.unwrap_or(match 1 << self.sorts.trailing_zeros() {
            SIGNED => Kind::Number(Numeric::Signed),
            UNSIGNED => Kind::Number(Numeric::Unsigned),
            FLOAT => Kind::Number(Numeric::Float),
            SYMBOL => Kind::Symbol,
            _ => Kind::Unit,
        })
    }

    fn describe(self, types: &Types) -> String {
        let names = ["`number`", "`unsigned`", "`float`", "`symbol`", "a record", "an algebraic data type"];
        let possible =
            names.into_iter().enumerate().filter(|(bit, _)| self.sorts >> bit & 1 == 1).map(|(_, name)| name);
        self.compound.map_or_else(|| Vec::from_iter(possible).join(" or "), |kind| format!("`{}`", types.name(kind)))
    }
}

pub fn kinds(goals: &[Goal], declarations: &Declarations<'_>, variables: &[Variable]) -> Checked<HashMap<Var, Kind>> {
    let (goals, types) = (with_inner(goals), &*declarations.types.types);
    let mut inference = Inference {
        declarations,
        types,
        variables,
        leader: HashMap::new(),
        guesses: HashMap::new(),
        span: Span::default(),
    };
    // Declarations come first, so that an error points at the term that goes against them.
    for goal in &goals {
        inference.span = goal.span;
        let (id, columns) = match &goal.what {
            What::Atom(id) | What::Typed(id) => (*id, (0..goal.vars.len()).collect()),
            What::Absent(id, columns) => (*id, columns.clone()),
            _ => continue,
        };
        for (&var, column) in goal.vars.iter().zip(columns) {
            let (name, kind) = &declarations.get(id).schema.columns[column];
            inference
                .require(var, exactly(*kind))
                .map_err(|error| error.help(format!("that is the type of the column `{name}`")))?;
        }
    }
    goals.iter().try_for_each(|goal| inference.constrain(goal))?;
    let mut records: Vec<&Goal> =
        goals.iter().rev().copied().filter(|goal| matches!(goal.what, What::Record)).collect();
    inference.records(&mut records)?;
    // A cast keeps the type where it can, and otherwise reads the bits anew.
    for goal in goals.iter().filter(|goal| matches!(goal.what, What::Cast(_))) {
        if inference.unify(goal.vars[0], goal.vars[1]).is_ok() {
            inference.records(&mut records)?;
        }
    }
    for goal in &goals {
        if let What::Literal(Literal::Integer(n)) = goal.what
            && inference.fitting(n) == 0
            && inference.guess(goal.vars[0]).sorts != FLOAT
        {
            return Err(inference.too_large(goal.span, inference.guess(goal.vars[0]).kind()));
        }
    }
    Ok(goals.iter().flat_map(|goal| &goal.vars).map(|&var| (var, inference.guess(var).kind())).collect())
}

impl Inference<'_> {
    fn leader(&self, mut var: Var) -> Var {
        while let Some(&next) = self.leader.get(&var) {
            var = next;
        }
        var
    }

    fn guess(&self, var: Var) -> Guess {
        self.guesses.get(&self.leader(var)).copied().unwrap_or(among(ANY))
    }

    fn require(&mut self, var: Var, needed: Guess) -> Checked<()> {
        let known = self.guess(var);
        let both = known.and(needed).ok_or_else(|| {
            let (known, needed) = (known.describe(self.types), needed.describe(self.types));
            let Variable { name, span } = &self.variables[var.index()];
            match name {
                Some(name) => Diagnostic::error(
                    self.span,
                    format!("mismatched types: `{name}` is {known}, and here it must be {needed}"),
                ),
                None => Diagnostic::error(*span, format!("mismatched types: this must be both {known} and {needed}")),
            }
        })?;
        self.guesses.insert(self.leader(var), both);
        Ok(())
    }

    fn unify(&mut self, a: Var, b: Var) -> Checked<()> {
        self.require(b, self.guess(a))?;
        let (a, b) = (self.leader(a), self.leader(b));
        self.leader.extend((a != b).then_some((a, b)));
        Ok(())
    }

    /// All have one type, of these sorts.
    fn alike(&mut self, vars: &[Var], sorts: u8) -> Checked<()> {
        vars.iter().try_for_each(|&var| self.require(var, among(sorts)).and_then(|()| self.unify(vars[0], var)))
    }

    fn each(&mut self, vars: &[Var], sorts: &[u8]) -> Checked<()> {
        vars.iter().zip(sorts).try_for_each(|(&var, &sorts)| self.require(var, among(sorts)))
    }

    fn fields(&mut self, goal: &Goal, name: &str, fields: &[Kind]) -> Checked<()> {
        if fields.len() + 1 != goal.vars.len() {
            let message = format!("`{name}` has {} fields, and is given {}", fields.len(), goal.vars.len() - 1);
            return Err(Diagnostic::error(goal.span, message));
        }
        self.span = goal.span;
        goal.vars[1..].iter().zip(fields).try_for_each(|(&var, &kind)| self.require(var, exactly(kind)))
    }

    fn constrain(&mut self, goal: &Goal) -> Checked<()> {
        let (vars, types) = (&goal.vars[..], self.types);
        self.span = goal.span;
        match &goal.what {
            What::Atom(_) | What::Typed(_) | What::Absent(..) | What::Precedes(_) | What::Same(_) => Ok(()),
            What::Literal(literal) => self.literal(literal, vars[0]),
            What::Test(Test::Equal, _) => self.alike(vars, ANY),
            What::Test(Test::Less | Test::AtMost, _) => self.alike(vars, SCALAR),
            What::Test(Test::Matches | Test::Contains, _) => self.alike(vars, SYMBOL),
            What::Call(builtin) => self.call(*builtin, vars),
            What::Record => self.each(vars, &[RECORD]),
            &What::Branch(sum, branch) => {
                self.require(vars[0], exactly(Kind::Sum(sum)))?;
                let branch = &types.sums[sum].branches[branch];
                self.fields(goal, &branch.name, &branch.fields)
            }
            What::Cast(kind) => self.require(vars[0], exactly(*kind)),
            What::Group(group) => match (group.how, group.target) {
                (Some(Aggregator::Mean), Some(target)) => self.each(&[vars[0], target], &[FLOAT, NUMERIC]),
                // The set has the type of its targets, which is how its functor gets to check them.
                (Some(Aggregator::Gather), Some(target)) => self.alike(&[vars[0], target], ANY),
                (Some(Aggregator::Sum), Some(target)) => self.alike(&[vars[0], target], NUMERIC),
                (_, Some(target)) => self.alike(&[vars[0], target], SCALAR),
                _ => self.each(vars, &[SIGNED]),
            },
        }
    }

    /// The sorts of integers that have room for it.
    fn fitting(&self, n: i128) -> u8 {
        let half = 1 << (self.types.width.bits() - 1);
        u8::from((-half..half).contains(&n)) * SIGNED + u8::from((0..2 * half).contains(&n)) * UNSIGNED
    }

    fn too_large(&self, span: Span, kind: Kind) -> Diagnostic {
        let bits = self.types.width.bits();
        let error =
            Diagnostic::error(span, format!("this does not fit `{}`, which has {bits} bits", self.types.name(kind)));
        if bits < 64 { error.help("`--word-size 64` gives numbers 64 bits") } else { error }
    }

    fn literal(&mut self, literal: &Literal, var: Var) -> Checked<()> {
        let sorts = match *literal {
            Literal::Nil => RECORD,
            Literal::Symbol(_) => SYMBOL,
            Literal::Float(wide, narrow) => {
                let fits = if self.types.width.bits() == 64 { wide.is_finite() } else { narrow.is_finite() };
                fits.then_some(FLOAT).ok_or_else(|| self.too_large(self.span, Kind::Number(Numeric::Float)))?
            }
            // It is a float only if something else makes it one, which shows in the end.
            Literal::Integer(n) if self.fitting(n) == 0 => NUMERIC,
            Literal::Integer(n) => self.fitting(n) | FLOAT,
            Literal::Unsigned(n) => self.fitting(n) & UNSIGNED,
        };
        let (known, is_integer) = (self.guess(var), matches!(literal, Literal::Integer(_) | Literal::Unsigned(_)));
        if is_integer && known.sorts & NUMERIC != 0 && known.sorts & sorts == 0 {
            return Err(self.too_large(self.span, known.kind()));
        }
        self.require(var, among(sorts))
    }

    fn call(&mut self, builtin: Builtin, vars: &[Var]) -> Checked<()> {
        use Arithmetic::*;
        match builtin {
            Builtin::Arithmetic(Add | Min | Max) => self.alike(vars, SCALAR),
            Builtin::Arithmetic(Subtract | Multiply | Divide | Power) | Builtin::Range => self.alike(vars, NUMERIC),
            Builtin::Arithmetic(_) | Builtin::Complement | Builtin::LogicalNot => self.alike(vars, INTEGRAL),
            Builtin::Negate => self.alike(vars, SIGNED | FLOAT),
            Builtin::Concatenate => self.alike(vars, SYMBOL),
            Builtin::Length => self.each(vars, &[SIGNED, SYMBOL]),
            Builtin::Substring => self.each(vars, &[SYMBOL, SYMBOL, SIGNED, SIGNED]),
            Builtin::Convert(to) => self.each(vars, &[exactly(Kind::Number(to)).sorts, SCALAR]),
            Builtin::Show => self.each(vars, &[SYMBOL, SCALAR]),
            Builtin::Ordinal | Builtin::Counter => self.each(vars, &[SIGNED]),
            Builtin::Functor(position) | Builtin::Fold(position) => {
                let Signature { parameters, result, .. } = &self.declarations.functor(position).signature;
                if let Builtin::Fold(_) = builtin {
                    self.require(vars[1], exactly(*result))?;
                }
                let mut kinds = vars.iter().zip([result].into_iter().chain(parameters));
                kinds.try_for_each(|(&var, &kind)| self.require(var, exactly(kind)))
            }
        }
    }

    /// Types the fields of the records whose types are known, until no more become known. The others stay.
    fn records(&mut self, waiting: &mut Vec<&Goal>) -> Checked<()> {
        let (types, mut before) = (self.types, usize::MAX);
        while std::mem::replace(&mut before, waiting.len()) > waiting.len() {
            let mut first = HashMap::<Var, &Goal>::new();
            for goal in std::mem::take(waiting) {
                if let Some(Kind::Record(record)) = self.guess(goal.vars[0]).compound {
                    self.fields(goal, &types.records[record].name, &types.records[record].fields)?;
                    continue;
                }
                let other = *first.entry(self.leader(goal.vars[0])).or_insert(goal);
                if other.vars.len() != goal.vars.len() {
                    return Err(Diagnostic::error(goal.span, "this record is compared with one of another length"));
                }
                goal.vars.iter().zip(&other.vars).try_for_each(|(&a, &b)| self.unify(a, b))?;
                waiting.push(goal);
            }
        }
        Ok(())
    }
}
