//! A derivation, as text, as JSON and as a drawing.

use crate::base::Diagnostic;
use crate::value::{Value, separated};
use std::fmt::{self, Display, Formatter};

/// So many links of a chain count as one level of depth.
const LINKS_PER_LEVEL: usize = 10;
/// How many premises of one node the text shows, for each level of depth.
const PREMISES_PER_LEVEL: usize = 2;
const DEFAULT_DEPTH: usize = 6;

/// Why something holds: a tree of facts, each with the source line that gave it, down to rows of the inputs.
///
/// It displays as `lamvee why` prints it. That text is for people, and may change between releases.
#[derive(Clone, Debug)]
pub struct Derivation {
    /// The root is first. A node that several others rest on is there once.
    nodes: Vec<Node>,
    inputs: Vec<(String, Vec<Value>)>,
    as_of: Option<u64>,
    warnings: Vec<Diagnostic>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Derived,
    Input,
    Absent,
    Group,
    Top,
}

#[derive(Clone, Debug)]
pub struct Place {
    pub file: String,
    pub line: usize,
    pub text: String,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub kind: Kind,
    pub text: String,
    pub place: Option<Place>,
    pub variables: Vec<(String, String)>,
    pub because: Vec<usize>,
    /// The same for the facts of one definition.
    pub family: Option<usize>,
}

impl Node {
    pub fn new(kind: Kind, text: String) -> Node {
        Node { kind, text, place: None, variables: vec![], because: vec![], family: None }
    }

    fn is_leaf(&self) -> bool {
        self.because.is_empty() && self.place.is_none()
    }

    fn bindings(&self) -> String {
        Vec::from_iter(self.variables.iter().map(|(name, value)| format!("{name} = {value}"))).join(", ")
    }
}

/// What is still to be written: a node, or how many premises are left out.
struct Line {
    what: Result<usize, usize>,
    /// What stands before its first line, and before the others.
    lead: String,
    indent: String,
    /// In links of a chain.
    depth: usize,
}

impl Derivation {
    /// The further inputs are the values that a query was given.
    pub(crate) fn of_first_inputs(mut self, count: usize) -> Derivation {
        self.inputs.truncate(count);
        self
    }

    pub(super) fn new(mut nodes: Vec<Node>, inputs: Vec<(String, Vec<Value>)>) -> Derivation {
        // A node that only repeats its one premise, as an output does its definition, is left out.
        let repeated = |node: &Node| {
            Some(node.because.first().copied()?)
                .filter(|&only| node.because.len() == 1 && nodes[only].text == node.text)
        };
        let kept = |at: usize| std::iter::successors(Some(at), |&at| repeated(&nodes[at])).last().unwrap_or(at);
        let mut order = indexmap::IndexSet::from([kept(0)]);
        let mut premises = Vec::new();
        while let Some(&at) = order.get_index(premises.len()) {
            premises.push(Vec::from_iter(nodes[at].because.iter().map(|&premise| order.insert_full(kept(premise)).0)));
        }
        let taken = |(at, because): (usize, Vec<usize>)| Node {
            because,
            ..std::mem::replace(&mut nodes[at], Node::new(Kind::Derived, String::new()))
        };
        Derivation {
            nodes: order.into_iter().zip(premises).map(taken).collect(),
            inputs,
            as_of: None,
            warnings: Vec::new(),
        }
    }

    pub(crate) fn dated(self, as_of: Option<u64>, warnings: Vec<Diagnostic>) -> Derivation {
        Derivation { as_of, warnings, ..self }
    }

    /// Each input, with its rows at the leaves. Where no `freeze` takes part, those alone give the element.
    pub fn inputs(&self) -> impl Iterator<Item = (&str, &[Value])> {
        self.inputs.iter().map(|(name, rows)| (name.as_str(), &rows[..]))
    }

    /// The number of the commit that it speaks of, unless it speaks of rows that are only staged.
    pub fn as_of(&self) -> Option<u64> {
        self.as_of
    }

    /// It has one if the last commit is `top`, so that it speaks of an older one.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The tree, cut at so many levels. Ten links of a chain count as one. [`Display`] shows six.
    pub fn text(&self, depth: usize) -> impl Display + '_ {
        fmt::from_fn(move |out| self.write_text(out, depth.max(1)))
    }

    /// The premise that goes on at the same indentation: the only one with premises, or else the last of its own kind.
    fn link(&self, node: &Node) -> Option<usize> {
        let mut inner = node.because.iter().copied().filter(|&premise| !self.nodes[premise].is_leaf());
        let is_alike = |&premise: &usize| node.family.is_some() && self.nodes[premise].family == node.family;
        let is_step = |&premise: &usize| self.nodes[premise].because.iter().any(|&below| !self.nodes[below].is_leaf());
        let alike = inner.clone().rfind(is_alike);
        alike
            .or_else(|| inner.rfind(is_step).filter(|_| inner.clone().all(|other| !is_step(&other))))
            .filter(|_| node.kind == Kind::Derived)
    }

    fn write_text(&self, out: &mut Formatter<'_>, levels: usize) -> fmt::Result {
        let (mut is_shown, mut is_quoted) = (vec![false; self.nodes.len()], hashbrown::HashSet::new());
        let mut pending = vec![Line { what: Ok(0), lead: String::new(), indent: String::new(), depth: 0 }];
        while let Some(Line { what, lead, indent, depth }) = pending.pop() {
            let (at, node) = match what {
                Ok(at) => (at, &self.nodes[at]),
                Err(count) => {
                    writeln!(out, "{lead}... and {count} more")?;
                    continue;
                }
            };
            let remark = match () {
                _ if node.is_leaf() => "",
                _ if is_shown[at] => "  (as above)",
                _ if depth >= levels.saturating_mul(LINKS_PER_LEVEL) => "  ...",
                _ => "",
            };
            writeln!(out, "{lead}{}{remark}", node.text)?;
            if !remark.is_empty() {
                continue;
            }
            is_shown[at] = true;
            let bar = if node.because.is_empty() { ' ' } else { '│' };
            let with = if node.variables.is_empty() { String::new() } else { format!("with {}", node.bindings()) };
            // A line of source is quoted only once.
            let rule = match &node.place {
                Some(Place { file, line, text }) if is_quoted.insert((file, line)) => {
                    vec![format!("by {file}:{line}: {text}"), with]
                }
                Some(Place { file, line, .. }) => vec![format!("by {file}:{line} {with}")],
                None => vec![with],
            };
            rule.iter()
                .filter(|line| !line.is_empty())
                .try_for_each(|line| writeln!(out, "{indent}{bar}  {}", line.trim_end()))?;

            let link = self.link(node);
            let mut others: Vec<Result<usize, usize>> =
                node.because.iter().copied().filter(|&premise| Some(premise) != link).map(Ok).collect();
            let most = levels.saturating_mul(PREMISES_PER_LEVEL).max(LINKS_PER_LEVEL);
            if others.len() > most.saturating_add(1) {
                let left_out = others.drain(most..).len();
                others.push(Err(left_out));
            }
            pending.extend(link.map(|link| Line {
                what: Ok(link),
                lead: indent.clone(),
                indent: indent.clone(),
                depth: depth + 1,
            }));
            for (from_end, what) in others.into_iter().rev().enumerate() {
                let [first, later] =
                    if from_end == 0 && link.is_none() { ["└─ ", "   "] } else { ["├─ ", "│  "] };
                pending.push(Line {
                    what,
                    lead: format!("{indent}{first}"),
                    indent: format!("{indent}{later}"),
                    depth: depth + LINKS_PER_LEVEL,
                });
            }
        }
        Ok(())
    }

    /// An object with `"inputs"` and `"tree"`, on one line. The manual describes it, under "Why".
    pub fn json(&self) -> impl Display + '_ {
        let string = |text: &str| Value::from(text).json().to_string();
        let row = |out: &mut Formatter<'_>, row: &Value| {
            separated(out, ["[", ", ", "]"], row.components().iter(), |out, cell| cell.json().fmt(out))
        };
        let node = move |out: &mut Formatter<'_>, (id, node): (usize, &Node)| {
            let kind = format!("{:?}", node.kind).to_lowercase();
            write!(out, r#"{{"id": {id}, "kind": "{kind}", "fact": {}"#, string(&node.text))?;
            if let Some(Place { file, line, text }) = &node.place {
                write!(out, r#", "file": {}, "line": {line}, "source": {}"#, string(file), string(text))?;
            }
            separated(out, [r#", "with": {"#, ", ", "}"], node.variables.iter(), |out, (name, value)| {
                write!(out, "{}: {}", string(name), string(value))
            })?;
            separated(out, [r#", "because": ["#, ", ", "]}"], node.because.iter(), |out, premise| premise.fmt(out))
        };
        fmt::from_fn(move |out| {
            separated(out, [r#"{"inputs": {"#, ", ", "}"], self.inputs.iter(), |out, (name, rows)| {
                write!(out, "{}: ", string(name))?;
                separated(out, ["[", ", ", "]"], rows.iter(), row)
            })?;
            separated(out, [r#", "tree": ["#, ", ", "]}"], self.nodes.iter().enumerate(), node)
        })
    }

    /// The whole tree, for Graphviz.
    pub fn dot(&self) -> impl Display + '_ {
        let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        fmt::from_fn(move |out| {
            writeln!(out, "digraph why {{\n  node [shape=box, style=rounded, fontname=Helvetica];")?;
            for (id, node) in self.nodes.iter().enumerate() {
                let place = node.place.as_ref().map(|place| format!("{}:{}", place.file, place.line));
                let lines = [node.text.clone(), place.unwrap_or_default(), node.bindings()];
                let label =
                    Vec::from_iter(lines.iter().filter(|line| !line.is_empty()).map(|line| escaped(line))).join("\\n");
                let style = match node.kind {
                    Kind::Input => ", style=solid",
                    Kind::Absent => ", style=dashed",
                    _ => "",
                };
                writeln!(out, "  n{id} [label=\"{label}\"{style}];")?;
                node.because.iter().try_for_each(|premise| writeln!(out, "  n{id} -> n{premise};"))?;
            }
            writeln!(out, "}}")
        })
    }
}

impl Display for Derivation {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.write_text(out, DEFAULT_DEPTH)
    }
}
