//! Operations that can only get the wrong kind of value, and empty cells where a number or a string is needed.

use super::describe::without_empty_sums;
use super::{Checker, Claim, Complaint};
use crate::constant::{ConstId, Constant};
use crate::infer::{Atom, Detail, Instance, numerics, senses};
use crate::kind::Type;
use crate::primitive::Primitive::{self, *};
use crate::primitive::TextFunction;
use crate::term::{Term, TermId};

/// What an operand must be.
#[derive(Clone, Copy, PartialEq)]
enum Need {
    Kind(Type),
    Number,
    NumberOrString,
    Summand,
    Set,
    FrozenSet,
    FrozenBound,
    List,
    Function,
    Versioned,
    Anything,
}

const INT: Need = Need::Kind(Type::Int);
const STRING: Need = Need::Kind(Type::Str);

/// For the first and the last operand.
fn needs(primitive: Primitive) -> [Need; 2] {
    let both = match primitive {
        Condition | Not => Need::Kind(Type::Bool),
        Range | Bits(_) => INT,
        Float(_) => Need::Kind(Type::Float),
        Text(TextFunction::Slice | TextFunction::Replace) => return [Need::Anything, STRING],
        Text(TextFunction::Join) => return [STRING, Need::List],
        Concat | Length | Chars | Text(_) => STRING,
        Time(function) => {
            let kinds = function.signature().0;
            return [kinds[0], kinds[kinds.len() - 1]].map(Need::Kind);
        }
        ToString | Abs | AtLeast | AtMost | AsFloat => Need::Number,
        ToInt | ToFloat => Need::NumberOrString,
        Negate => Need::Summand,
        Count => Need::Set,
        Size | Elements | Least | Greatest | Latest | Components | StrongComponents => Need::FrozenSet,
        Member => return [Need::Anything, Need::FrozenSet],
        SumOfColumn => return [Need::Function, Need::FrozenSet],
        Largest | Smallest => return [INT, Need::FrozenSet],
        Bound => Need::FrozenBound,
        Sort => Need::List,
        Writes => Need::Versioned,
        _ => Need::Anything,
    };
    [both; 2]
}

impl Need {
    fn noun(self) -> &'static str {
        match self {
            INT => "an int",
            STRING => "a string",
            Need::Kind(Type::Bool) => "a boolean",
            Need::Kind(_) => "a float",
            Need::Number | Need::Summand => "a number",
            Need::NumberOrString => "a number or a string",
            Need::Set => "a set",
            Need::FrozenSet => "a frozen set",
            Need::FrozenBound => "a frozen bound",
            Need::List => "a list",
            Need::Function => "a function",
            Need::Versioned => "a versioned value",
            Need::Anything => "a value",
        }
    }
}

impl Checker<'_> {
    fn suits(&self, need: Need, atom: Atom) -> bool {
        atom.is_opaque()
            || match (need, atom.plain()) {
                (Need::Kind(kind), own) => own == Atom::Kind(kind),
                (Need::Number | Need::Summand | Need::NumberOrString, Atom::Kind(Type::Int | Type::Float))
                | (Need::NumberOrString, Atom::Kind(Type::Str))
                | (Need::Summand, Atom::Bound { .. })
                | (Need::Set, Atom::Set { .. })
                | (Need::FrozenSet, Atom::Set { frozen: true, .. })
                | (Need::FrozenBound, Atom::Bound { frozen: true, .. })
                | (Need::Function, Atom::Closure(..) | Atom::Record { .. })
                | (Need::Versioned, Atom::Versioned(_))
                | (Need::Anything, _) => true,
                (Need::List, Atom::Pair(..)) => self.describer.tag(atom).is_none() || self.describer.is_list(atom),
                _ => false,
            }
    }

    /// What a value of this kind is likely to lack, whatever was needed.
    pub(super) fn general_mend(&self, found: Atom) -> Option<String> {
        Some(match found {
            Atom::Closure(..) => self.missing_argument(found).unwrap_or_else(|| "is an argument missing?".to_owned()),
            Atom::Bound { frozen: false, .. } => {
                "a bound can still tighten: freeze it, and take its number with `bound`; for a count, `size (freeze s)`"
                    .to_owned()
            }
            Atom::Bound { .. } => "`bound b` is its number".to_owned(),
            _ => return None,
        })
    }

    /// For a closure that is a named function with too few arguments.
    pub(super) fn missing_argument(&self, closure: Atom) -> Option<String> {
        let Atom::Closure(mut lambda, _) = closure else { return None };
        let Term::Lambda(own) = self.term(lambda) else { return None };
        while !self.program.signatures.contains_key(&lambda) {
            let (Term::Lambda(crate::term::Lambda { body, .. }) | Term::Let { body, .. }) = *self.term(lambda) else {
                return None;
            };
            lambda = body;
        }
        let signature = &self.program.signatures[&lambda];
        let given = signature.parameters.iter().position(|&parameter| parameter == own.param)?;
        let (name, count) = (&signature.name, signature.parameters.len());
        let how = if count > 1 { "; they stand side by side, as in `f a b`" } else { "" };
        Some(format!(
            "`{name}` takes {count} argument{}, and has been given {given}{how}",
            if count == 1 { "" } else { "s" }
        ))
    }

    fn mend(&self, need: Need, found: Atom) -> Option<String> {
        let is_list = self.describer.is_list(found);
        let mend = match (need, found.plain()) {
            (Need::FrozenSet, Atom::Set { .. }) => "freeze the set where it has a name: `(freeze s)`",
            (Need::FrozenBound, Atom::Bound { .. }) => "freeze the bound, or the set that it comes from",
            (Need::Set | Need::FrozenSet, _) if is_list => {
                "`list.to_set` makes a set of a list, and `list.length` counts it"
            }
            (Need::List, Atom::Set { .. }) => "`elements (freeze s)` is the list of a set's elements",
            (STRING, _) if is_list => "lists have `list.length` and `list.append`",
            (STRING, Atom::Set { .. }) => "sets have `size (freeze s)` and `\\/`",
            (STRING, Atom::Kind(Type::Int | Type::Float)) => "`to_string` gives the text of a number",
            (Need::Kind(Type::Float), Atom::Kind(Type::Int)) => "convert with `to_float`",
            (INT, Atom::Kind(Type::Float | Type::Str)) => "convert with `to_int`",
            (Need::Set | Need::FrozenSet, Atom::Kind(Type::Str)) => "`chars s` is the set of a string's characters",
            (Need::Set, Atom::Kind(Type::Int)) => "`range 0 n` is the set of the ints below `n`",
            (Need::Kind(Type::Bool), Atom::Kind(_)) => "compare it with something",
            _ => return self.general_mend(found),
        };
        Some(mend.to_owned())
    }

    fn demand(&self, subject: &str, need: Need, values: &[Atom]) -> Option<Complaint> {
        let likely = without_empty_sums(values);
        if likely.is_empty() || likely.iter().any(|&atom| self.suits(need, atom)) {
            return None;
        }
        let noun = self.describer.noun(&likely);
        let is_thawed =
            matches!((need, likely[0]), (Need::FrozenSet, Atom::Set { .. }) | (Need::FrozenBound, Atom::Bound { .. }));
        let found = if is_thawed { format!("{noun}, which is not frozen") } else { noun };
        Some(Complaint::needs(subject, need.noun(), &found).help(self.mend(need, likely[0])))
    }

    fn untested_null(&self, subject: &str, values: &[Atom]) -> Option<Complaint> {
        values.iter().find_map(|&atom| {
            let Atom::Detail(Detail::Null { input, column, is_tested: false, .. }) = atom else { return None };
            let input = &self.program.inputs[input.index()];
            let (column, table) = (&input.columns[column as usize].0, &input.name);
            let complaint =
                Complaint::new(subject, format!("may get `'null`, from an empty cell of `{column}` in `{table}`"));
            Some(complaint.help(Some("leave those rows out with a condition, as in `x != 'null`")))
        })
    }

    pub(super) fn check_operation(&self, term: TermId) {
        self.judge(self.span(term), self.flows.instances(term), |instance| {
            let values = |part: TermId| self.values_of(part, instance);
            let sure = |complaint: Complaint| complaint.claiming(Claim::HasNoValue(term));
            match *self.term(term) {
                Term::Primitive(primitive, ref operands)
                    if !matches!(primitive, Equal | NotEqual | Reaches | Force) =>
                {
                    let operands = [values(operands[0])?, values(operands[operands.len() - 1])?];
                    self.primitive(term, primitive, &operands)
                }
                Term::For { set, .. } => self.demand("a generator", Need::Set, &values(set)?).map(sure),
                Term::Bind { value, .. } => self.demand("`bind`", Need::Versioned, &values(value)?).map(sure),
                Term::Apply(function, argument) => self.application(term, function, argument, &values(function)?),
                Term::Freeze(inner) => self.freeze(term, inner, instance),
                Term::Pair(tag, cell)
                    if let (Term::Const(ConstId::CONS), &Term::Pair(_, tail)) = (self.term(tag), self.term(cell)) =>
                {
                    let is_written = self.text(self.span(term)).contains("::");
                    let complaint = self.demand("`::`", Need::List, &values(tail).filter(|_| is_written)?)?;
                    Some(complaint.help(Some("the list stands on the right, as in `x :: xs`; `[x]` is a list of one")))
                }
                _ => None,
            }
        });
    }

    fn primitive(&self, term: TermId, primitive: Primitive, operands: &[Vec<Atom>; 2]) -> Option<Complaint> {
        let subject =
            &if primitive == Condition { "a condition".to_owned() } else { format!("`{}`", primitive.name()) };
        let is_arithmetic = matches!(primitive, Add | Subtract | Multiply | Divide | Remainder);
        let is_ordered = primitive.is_ordering() || matches!(primitive, Min | Max);
        let wrong = match is_arithmetic || is_ordered {
            true => self.arithmetic(subject, primitive, operands),
            false => needs(primitive).into_iter().zip(operands).find_map(|(need, own)| self.demand(subject, need, own)),
        };
        if let Some(complaint) = wrong {
            let is_sure = operands.iter().all(|own| !own.contains(&Atom::Detail(Detail::EmptySum)));
            return Some(if is_sure { complaint.claiming(Claim::HasNoValue(term)) } else { complaint });
        }
        let describer = &self.describer;
        let inner = match primitive {
            SumOfColumn => {
                let results = operands[0].iter().filter_map(|&function| Some(self.flows.call(function)?[1]));
                let terms = describer.values(&Vec::from_iter(results));
                return self.demand(subject, Need::Summand, &terms).or_else(|| self.untested_null(subject, &terms));
            }
            Text(TextFunction::Join) => {
                let pieces = describer.values(&describer.items(&operands[1]));
                return self.demand(subject, STRING, &pieces).or_else(|| self.untested_null(subject, &pieces));
            }
            Text(function @ (TextFunction::Slice | TextFunction::Replace)) => {
                let need = if function == TextFunction::Slice { INT } else { STRING };
                return describer.parts(&operands[0]).iter().find_map(|part| self.demand(subject, need, part));
            }
            Count => {
                let found = describer.noun(&[describer.growing_part(&describer.elements(&operands[0]))?]);
                return Some(Complaint::new(subject, format!("counts only data, and each element here holds {found}")));
            }
            // `'null` sorts last, so it would pass for the greatest.
            Least | Greatest | Largest | Smallest => {
                let elements = describer.elements(&operands[1]);
                [describer.parts(&elements)[0].clone(), elements].concat()
            }
            _ => {
                let is_scalar = |need: Need| is_arithmetic || is_ordered || need != Need::Anything;
                needs(primitive)
                    .into_iter()
                    .zip(operands)
                    .filter(|(need, _)| is_scalar(*need))
                    .flat_map(|(_, own)| own)
                    .copied()
                    .collect()
            }
        };
        self.untested_null(subject, &inner)
    }

    fn arithmetic(&self, subject: &str, primitive: Primitive, operands: &[Vec<Atom>; 2]) -> Option<Complaint> {
        let [lefts, rights] = operands.each_ref().map(|own| without_empty_sums(own));
        if self.may_work(primitive, &lefts, &rights, 0) {
            return None;
        }
        let kinds = [lefts[0], rights[0]].map(Atom::plain);
        let has = |kind: Type| {
            kinds.iter().any(|atom| matches!(*atom, Atom::Kind(own) | Atom::Bound { number: own, .. } if own == kind))
        };
        let is_time = |atom: &Atom| matches!(atom, Atom::Detail(Detail::Time(_)));
        let help = match kinds {
            _ if has(Type::Int) && has(Type::Float) => {
                Some("ints and floats never mix: write `2.0` for `2`, or convert with `to_float`".to_owned())
            }
            _ if has(Type::Str) && lefts.iter().chain(&rights).any(is_time) => {
                Some("`time.date` and `time.timestamp` read a text".to_owned())
            }
            [Atom::Kind(Type::Str), Atom::Kind(Type::Str)] if primitive == Add => Some("`++` joins strings".to_owned()),
            _ if has(Type::Str) && (has(Type::Int) || has(Type::Float)) => {
                Some("convert with `to_int`, `to_float` or `to_string`".to_owned())
            }
            [Atom::Set { .. }, Atom::Set { .. }] => Some("sets have `\\/` and `set.difference`".to_owned()),
            [Atom::Kind(Type::Bool), _] if primitive.is_ordering() => {
                Some("comparisons do not chain: write `a < b && b < c`".to_owned())
            }
            [Atom::Closure(..), _] if primitive == Subtract => {
                Some("a negative argument needs parentheses: `f (-1)`".to_owned())
            }
            _ => kinds.into_iter().find_map(|atom| self.general_mend(atom)),
        };
        let [left, right] = [lefts, rights].map(|own| self.describer.noun(&own));
        let verb = if primitive.is_ordering() { "cannot compare" } else { "does not work on" };
        Some(Complaint::new(subject, format!("{verb} {left} and {right}")).help(help))
    }

    fn may_work(&self, primitive: Primitive, lefts: &[Atom], rights: &[Atom], depth: usize) -> bool {
        let numbers = |values: &[Atom]| hashbrown::HashSet::<_>::from_iter(values.iter().copied().flat_map(numerics));
        let on_numbers = numbers(lefts).iter().any(|&(left, kind)| {
            numbers(rights).iter().filter(|&&(_, other)| other == kind).any(|&(right, _)| {
                match primitive.is_ordering() {
                    true => right.is_none() && left.is_none_or(|sense| sense.can_pass(primitive)),
                    false => !senses(primitive, left, right).is_empty(),
                }
            })
        });
        if on_numbers || !primitive.is_ordering() && !matches!(primitive, Min | Max) {
            return on_numbers;
        }
        let both = |test: fn(Atom) -> bool| {
            [lefts, rights].iter().all(|own| own.iter().any(|&atom| atom.is_opaque() || test(atom)))
        };
        let is_vague = depth > 16 || lefts.iter().chain(rights).any(|atom| atom.is_opaque());
        both(|atom| atom == Atom::Kind(Type::Str))
            || both(|atom| matches!(atom, Atom::Pair(..))) && {
                let mut parts = self.describer.parts(lefts).into_iter().zip(self.describer.parts(rights));
                is_vague
                    || parts.all(|(a, b)| a.is_empty() || b.is_empty() || self.may_work(primitive, &a, &b, depth + 1))
            }
    }

    fn application(&self, term: TermId, function: TermId, argument: TermId, values: &[Atom]) -> Option<Complaint> {
        let (whole, own) = (self.span(term), self.span(argument));
        // That is a field of a pattern, which is judged with its pattern.
        if whole == own {
            return None;
        }
        let field = match *self.term(argument) {
            Term::Const(field) if matches!(self.program.constants.get(field), Constant::Symbol(_)) => Some(field),
            _ => None,
        };
        let is_selection =
            field.is_some() && !self.text(own).starts_with(['\'', '(']) && self.text(whole).contains('.');
        if is_selection && values.iter().all(|atom| matches!(atom, Atom::Record { .. })) {
            return self.missing_field(values, field?);
        }
        let complaint = self.demand("an application", Need::Function, values)?.claiming(Claim::HasNoValue(term));
        let (found, callee) = (self.describer.noun(values), self.text(self.span(function)));
        Some(match values[0] {
            _ if self.is_standard(whole) => complaint,
            first if is_selection => {
                let help = match first {
                    Atom::Set { .. } => "take its rows one at a time, as in `{ r.field | r in rows }`",
                    _ => "a pattern takes a tuple apart; the rows of `input r{…}` are records",
                };
                let subject = format!("`.{}`", self.text(own));
                Complaint { claim: complaint.claim, ..Complaint::needs(subject, "a record", &found) }.help(Some(help))
            }
            first => {
                let help = match first {
                    Atom::Set { .. } if !matches!(self.term(function), Term::Apply(..)) => {
                        "ask a set with a generator, as in `(x, y) in edge`, or with `member`"
                    }
                    _ => "is there an argument too many, or is an operator, a comma or a pair of parentheses missing?",
                };
                let predicate = format!("is given an argument, but is {found}, and no function");
                Complaint { claim: complaint.claim, ..Complaint::new(format!("`{callee:.40}`"), predicate) }
                    .help(Some(help))
            }
        })
    }

    /// A record may lack a field on purpose, since reading that only waits.
    pub(super) fn missing_field(&self, records: &[Atom], field: ConstId) -> Option<Complaint> {
        let fields = self.describer.fields(records);
        (!fields.is_empty() && !fields.contains_key(&field) && self.program.is_data(field)).then_some(())?;
        let (name, names) =
            (self.describer.name(field), Vec::from_iter(fields.keys().map(|&own| self.describer.name(own))));
        let near = crate::util::closest(&name, names.iter().map(String::as_str));
        let is_frozen = records.iter().all(|record| matches!(record, Atom::Record { frozen: true, .. }));
        let is_joined = records.len() > 1 && self.program.row_of_fields.keys().any(|own| own.contains(&field));
        (is_frozen || near.is_some() || !is_joined).then_some(())?;
        let help = near
            .map_or_else(|| format!("its fields are {}", names.join(", ")), |near| format!("did you mean `{near}`?"));
        Some(Complaint::new("this record", format!("has no field `{name}`")).help(Some(help)))
    }

    fn freeze(&self, term: TermId, inner: TermId, instance: Instance) -> Option<Complaint> {
        let is_standard = self.is_standard(self.span(term));
        for &local in self.program.terms[inner].free.iter() {
            let values = self.values(self.flows.local_in(local, instance)?);
            let part = self.describer.growing_part(&values);
            let Some(part) = part.filter(|part| !is_standard || !matches!(part, Atom::Closure(..))) else { continue };
            if is_standard {
                return Some(
                    Complaint::needs("", "frozen data", &self.describer.noun(&values))
                        .help(self.mend(Need::FrozenSet, part)),
                );
            }
            let name = self.program.names.get(&local).map_or("a local variable".to_owned(), |name| format!("`{name}`"));
            let help = match part {
                Atom::Closure(..) => "make the function a `def`, or apply it outside the `freeze`",
                _ => "freeze the value where it is made, or make it a `def`",
            };
            let predicate =
                format!("never starts: {name} in it holds {}, which is not data", self.describer.noun(&[part]));
            return Some(Complaint::new("`freeze`", predicate).help(Some(help)).claiming(Claim::HasNoValue(term)));
        }
        let limit = self.values_of(inner, instance)?;
        let are_functions =
            |values: &[Atom]| !values.is_empty() && values.iter().all(|atom| matches!(atom, Atom::Closure(..)));
        let function = [self.describer.elements(&limit), limit].into_iter().find(|own| are_functions(own))?[0];
        Some(Complaint::needs("`freeze`", "data", "a function").help(self.general_mend(function)))
    }
}
