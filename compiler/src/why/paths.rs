//! The ways in which a definition could give a value, for *why not*.
//!
//! Each way is a list of qualifiers, as source text. Any prefix of it is thus a query, and the first whose answer is empty tells
//! where the way ends. What is wanted of the result is asked as early as it can be:
//!
//! ```text
//! { (x, z) | (x, y) in edge, (y, z) in path }   →   (x, y) in edge, x == wanted_0
//!                                                   (y, z) in path, z == wanted_1
//! ```

use crate::constant::ConstId;
use crate::source::Span;
use crate::syntax::ast::{Arena, Clause, Declaration, Expr, ExprId, Pattern, PatternId, Qualifier};
use crate::syntax::{parse, parse_expression};
use crate::util::deeper;

/// A definition with more ways than this is told in part.
const MAX_PATHS: usize = 32;

/// What is asked of a value.
#[derive(Clone)]
pub enum Wanted {
    Anything,
    /// The name of a given value, and the operator that compares with it.
    Given(String, &'static str),
    Pair(Box<Wanted>, Box<Wanted>),
    Record(Vec<(String, Wanted)>),
}

#[derive(Clone)]
pub enum Goal {
    Element(Wanted),
    Value(Wanted),
    True,
}

#[derive(Clone, Default)]
pub struct Step {
    /// One qualifier or more.
    pub text: String,
    /// The same as the user wrote it.
    pub shown: String,
    pub span: Span,
    /// The variables that it binds.
    pub binds: Vec<String>,
    /// What it must find, each with the name of its value.
    pub needs: Vec<(String, String)>,
    pub cause: Option<Cause>,
}

/// The definition that a step asks, and what it asks of that.
#[derive(Clone)]
pub struct Cause {
    pub name: String,
    pub arguments: Vec<String>,
    /// An expression, or `None` if the result should be `true`.
    pub element: Option<String>,
}

#[derive(Clone)]
pub struct Path {
    /// The tests of the constants in its result. If one fails, it could not have given what is wanted.
    pub filters: Vec<String>,
    pub steps: Vec<Step>,
}

/// A program's main file as file 0, and a query's expression as file 1.
pub struct Paths<'a> {
    texts: [&'a str; 2],
    arena: Arena,
    clauses: Vec<(String, Clause)>,
    expression: Option<ExprId>,
}

/// The name under which a definition is given an argument.
pub fn argument(position: usize) -> String {
    format!("__argument_{position}")
}

impl<'a> Paths<'a> {
    pub fn new(program: &'a str, expression: &'a str) -> Paths<'a> {
        let (mut arena, mut clauses) = (Arena::default(), Vec::new());
        for declaration in parse(0, program, &mut arena, &mut Vec::new()) {
            if let Declaration::Def { name, clause } = declaration {
                clauses.push((arena.names.resolve(&name.text).to_owned(), clause));
            }
        }
        let parsed = parse_expression(1, expression, &mut arena).ok();
        Paths { texts: [program, expression], arena, clauses, expression: parsed }
    }

    /// `locals` are the names that the expression is given.
    pub fn of_expression(&self, locals: &[String], goal: &Goal) -> Vec<Path> {
        let mut found = Vec::new();
        if let Some(expression) = self.expression {
            let start = Step { binds: locals.to_vec(), ..Step::default() };
            self.walk(expression, goal, Path { filters: vec![], steps: vec![start] }, &mut found);
        }
        found
    }

    pub fn of_definition(&self, name: &str, arity: usize, goal: &Goal) -> Vec<Path> {
        let mut found = Vec::new();
        for (_, clause) in self.clauses.iter().filter(|(own, clause)| own == name && clause.params.len() == arity) {
            let mut path = Path { filters: vec![], steps: vec![Step::default()] };
            for (position, &pattern) in clause.params.iter().enumerate() {
                let text = format!("let {} = {}", self.pattern(pattern), argument(position));
                let shown = format!("the parameter {}", self.pattern(pattern));
                path.steps.push(Step {
                    text,
                    shown,
                    span: self.arena.patterns[pattern].1,
                    binds: self.names(pattern),
                    ..Step::default()
                });
            }
            self.walk(clause.body, goal, path, &mut found);
        }
        found
    }

    fn source(&self, span: Span) -> &str {
        &self.texts[span.file as usize][span.start as usize..span.end as usize]
    }

    fn text(&self, expr: ExprId) -> &str {
        self.source(self.arena.exprs[expr].1)
    }

    fn pattern(&self, pattern: PatternId) -> &str {
        self.source(self.arena.patterns[pattern].1)
    }

    fn names(&self, pattern: PatternId) -> Vec<String> {
        deeper(|| match &self.arena.patterns[pattern].0 {
            Pattern::Name(name) => vec![self.arena.names.resolve(name).to_owned()],
            &Pattern::Pair(first, second) => [self.names(first), self.names(second)].concat(),
            Pattern::Record(fields) => fields.iter().flat_map(|&(_, part)| self.names(part)).collect(),
            _ => Vec::new(),
        })
    }

    fn walk(&self, expr: ExprId, goal: &Goal, mut path: Path, found: &mut Vec<Path>) {
        if found.len() >= MAX_PATHS {
            return;
        }
        let mut go = |next: ExprId, path: Path| deeper(|| self.walk(next, goal, path, found));
        match (&self.arena.exprs[expr].0, goal) {
            (Expr::Lub(sides), _) => sides.iter().for_each(|&side| go(side, path.clone())),
            (&Expr::Or(left, right), Goal::True) => [left, right].into_iter().for_each(|side| go(side, path.clone())),
            (&Expr::Freeze(inner), Goal::Element(_)) => go(inner, path),
            (&Expr::For(ref qualifiers, body), _) => {
                qualifiers.iter().for_each(|&own| self.qualify(own, &mut path));
                go(body, path)
            }
            (&Expr::Let { pattern, value, body }, _) => {
                self.qualify(Qualifier::Let(pattern, value), &mut path);
                go(body, path)
            }
            (&Expr::If { condition, then, otherwise }, _) => {
                let mut other = path.clone();
                self.qualify(Qualifier::Guard(condition), &mut path);
                go(then, path);
                let text = format!("not ({})", self.text(condition));
                other.steps.push(Step {
                    shown: text.clone(),
                    text,
                    span: self.arena.exprs[condition].1,
                    ..Step::default()
                });
                otherwise.into_iter().for_each(|otherwise| go(otherwise, other.clone()))
            }
            (&Expr::Case { subject, ref arms, otherwise: None }, _) => arms.iter().for_each(|arm| {
                let mut path = path.clone();
                self.qualify(Qualifier::Let(arm.params[0], subject), &mut path);
                go(arm.body, path)
            }),
            (&Expr::Comprehension(element, ref qualifiers), Goal::Element(wanted)) => {
                qualifiers.iter().for_each(|&own| self.qualify(own, &mut path));
                self.want(element, wanted, &mut path);
                found.push(self.with_causes(path));
            }
            (Expr::Set(items), Goal::Element(wanted)) if items.len() <= 1 => items.iter().for_each(|&element| {
                let mut path = path.clone();
                self.want(element, wanted, &mut path);
                found.push(self.with_causes(path));
            }),
            (Expr::Bot, _) | (Expr::Literal(ConstId::FALSE), Goal::True) => {}
            (Expr::Literal(ConstId::TRUE), Goal::True) => found.push(self.with_causes(path)),
            _ => {
                self.finish(expr, goal, &mut path);
                found.push(self.with_causes(path));
            }
        }
    }

    /// For an expression whose parts are not looked into.
    fn finish(&self, expr: ExprId, goal: &Goal, path: &mut Path) {
        let (text, span) = (self.text(expr), self.arena.exprs[expr].1);
        match goal {
            Goal::True => self.qualify(Qualifier::Guard(expr), path),
            Goal::Value(Wanted::Anything) => path.steps.push(Step {
                text: format!("let _ = ({text})"),
                shown: text.to_owned(),
                span,
                ..Step::default()
            }),
            Goal::Value(wanted) => self.want(expr, wanted, path),
            Goal::Element(wanted) => {
                let cause = self.cause(expr, path, Some(wanted.expression()));
                let text = format!("__element in ({text}), {}", wanted.tests("__element"));
                path.steps.push(Step {
                    text,
                    shown: format!("… in {}", self.text(expr)),
                    span,
                    cause,
                    ..Step::default()
                });
            }
        }
    }

    fn qualify(&self, qualifier: Qualifier, path: &mut Path) {
        let step = match qualifier {
            Qualifier::Guard(test) if let Expr::And(left, right) = self.arena.exprs[test].0 => {
                return [left, right]
                    .into_iter()
                    .for_each(|side| deeper(|| self.qualify(Qualifier::Guard(side), path)));
            }
            Qualifier::Guard(test) => {
                let (head, arguments) = self.spine(test);
                let cause = match (self.text(head), &arguments[..]) {
                    ("member" | "set.contains", &[element, set]) => {
                        self.cause(set, path, Some(self.text(element).to_owned()))
                    }
                    _ => self.cause(test, path, None),
                };
                Step {
                    text: format!("({})", self.text(test)),
                    shown: self.text(test).to_owned(),
                    span: self.arena.exprs[test].1,
                    cause,
                    ..Step::default()
                }
            }
            Qualifier::Let(pattern, value) => {
                let (span, own) = (self.arena.patterns[pattern].1, self.text(value));
                // That of `let f x = e` starts at its name.
                let is_function = self.arena.exprs[value].1.start == span.start;
                let with = |[open, close]: [&str; 2]| {
                    if is_function {
                        format!("let {own}")
                    } else {
                        format!("let {} = {open}{own}{close}", self.pattern(pattern))
                    }
                };
                Step {
                    text: with(["(", ")"]),
                    shown: with(["", ""]),
                    span,
                    binds: self.names(pattern),
                    ..Step::default()
                }
            }
            Qualifier::Generator(pattern, set) => {
                let mut binds = self.names(pattern);
                binds.retain(|name| !is_bound(&path.steps, name));
                let (own, source) = (self.pattern(pattern), self.text(set));
                let cause = self.cause(set, path, Some(self.as_expression(pattern)));
                Step {
                    text: format!("{own} in ({source})"),
                    shown: format!("{own} in {source}"),
                    span: self.arena.patterns[pattern].1,
                    binds,
                    needs: vec![],
                    cause,
                }
            }
        };
        path.steps.push(step);
    }

    /// A function and its arguments.
    fn spine(&self, mut expr: ExprId) -> (ExprId, Vec<ExprId>) {
        let mut arguments = Vec::new();
        while let Expr::Apply(function, argument) = self.arena.exprs[expr].0 {
            arguments.insert(0, argument);
            expr = function;
        }
        (expr, arguments)
    }

    fn cause(&self, expr: ExprId, path: &Path, element: Option<String>) -> Option<Cause> {
        let (head, arguments) =
            self.spine(if let Expr::Freeze(inner) = self.arena.exprs[expr].0 { inner } else { expr });
        let name = self.text(head).to_owned();
        let is_defined =
            self.clauses.iter().any(|(own, clause)| *own == name && clause.params.len() == arguments.len());
        let arguments = arguments.into_iter().map(|own| self.text(own).to_owned()).collect();
        (is_defined && !is_bound(&path.steps, &name)).then_some(Cause { name, arguments, element })
    }

    /// What a pattern matches, with `botv` where that is not a tuple, a literal or a name.
    fn as_expression(&self, pattern: PatternId) -> String {
        deeper(|| match self.arena.patterns[pattern].0 {
            Pattern::Name(name) => self.arena.names.resolve(&name).to_owned(),
            Pattern::Literal(literal) if literal == ConstId::CONS || literal == ConstId::NIL => {
                self.arena.constants.show(literal)
            }
            Pattern::Literal(_) => format!("({})", self.pattern(pattern)),
            Pattern::Pair(first, second) => format!("({}, {})", self.as_expression(first), self.as_expression(second)),
            _ => "botv".to_owned(),
        })
    }

    /// A generator asks its set for what it needs, and for anything in its other new variables.
    fn with_causes(&self, mut path: Path) -> Path {
        for Step { binds, needs, cause, .. } in &mut path.steps {
            let Some(Cause { element: Some(element), .. }) = cause else { continue };
            for name in binds.iter() {
                let value = needs.iter().find(|(own, _)| own == name).map_or("botv", |(_, given)| given);
                *element = format!("let {name} = {value} in {element}");
            }
        }
        path
    }

    fn want(&self, expr: ExprId, wanted: &Wanted, path: &mut Path) {
        let (text, span) = (self.text(expr), self.arena.exprs[expr].1);
        match (&self.arena.exprs[expr].0, wanted) {
            (_, Wanted::Anything) => {}
            (Expr::Tuple(items), Wanted::Pair(..)) if let Some(parts) = wanted.split(items.len()) => {
                items.iter().zip(parts).for_each(|(&item, part)| deeper(|| self.want(item, part, path)))
            }
            (Expr::Record(fields), Wanted::Record(parts)) => {
                for (name, part) in parts {
                    match fields.iter().find(|(own, _)| self.arena.names.resolve(&own.text) == name) {
                        Some(&(_, value)) => deeper(|| self.want(value, part, path)),
                        None => path.filters.push("false".to_owned()),
                    }
                }
            }
            (Expr::Literal(_), _) => path.filters.push(wanted.tests(text)),
            // A variable, or a field of one, is tested as soon as it is bound.
            (&Expr::Name(_) | &Expr::Field(..), _)
                if let name =
                    if let Expr::Field(record, _) = self.arena.exprs[expr].0 { self.text(record) } else { text }
                    && let Some(step) =
                        path.steps[1..].iter_mut().rfind(|step| step.binds.iter().any(|own| own == name)) =>
            {
                step.text += &format!(", {}", wanted.tests(text));
                step.needs.push((text.to_owned(), wanted.expression()));
            }
            _ => {
                let needs = vec![(text.to_owned(), wanted.expression())];
                path.steps.push(Step {
                    text: wanted.tests(text),
                    shown: format!("the result {text}"),
                    span,
                    needs,
                    ..Step::default()
                })
            }
        }
    }
}

fn is_bound(steps: &[Step], name: &str) -> bool {
    steps.iter().flat_map(|step| &step.binds).any(|own| own == name)
}

impl Wanted {
    /// Its first parts, of which the last takes all that is left.
    fn split(&self, count: usize) -> Option<Vec<&Wanted>> {
        let (mut parts, mut rest) = (Vec::new(), self);
        while parts.len() + 1 < count {
            match rest {
                Wanted::Pair(first, second) => {
                    parts.push(&**first);
                    rest = second;
                }
                Wanted::Anything => parts.push(rest),
                _ => return None,
            }
        }
        parts.push(rest);
        Some(parts)
    }

    /// A test that the value of an expression is so. It binds no name outside itself.
    fn tests(&self, subject: &str) -> String {
        deeper(|| match self {
            Wanted::Anything => "true".to_owned(),
            Wanted::Given(name, operator) => format!("(({subject}) {operator} {name})"),
            Wanted::Pair(first, second) => {
                format!(
                    "(let (__first, __second) = ({subject}) in {} && {})",
                    first.tests("__first"),
                    second.tests("__second")
                )
            }
            Wanted::Record(fields) => {
                let each = fields.iter().map(|(name, part)| part.tests(&format!("({subject}).{name}")));
                format!("({})", Vec::from_iter(each.chain(["true".to_owned()])).join(" && "))
            }
        })
    }

    fn expression(&self) -> String {
        deeper(|| match self {
            Wanted::Given(name, "==") => name.clone(),
            Wanted::Given(name, "<=") => format!("(at_most {name})"),
            Wanted::Given(name, _) => format!("(at_least {name})"),
            Wanted::Pair(first, second) => format!("({}, {})", first.expression(), second.expression()),
            Wanted::Record(fields) if !fields.is_empty() => {
                format!(
                    "{{{}}}",
                    Vec::from_iter(fields.iter().map(|(name, part)| format!("{name} = {}", part.expression())))
                        .join(", ")
                )
            }
            _ => "botv".to_owned(),
        })
    }
}
