//! A graph's components as rules, so that a change of one edge costs no more than the components that it touches.
//!
//! Each node draws a number, and the least in a component spreads over it as its label. The numbers are as good as random,
//! so a node's label falls about log n times, and removing a given node seldom takes its component's label away.
//!
//! ```text
//! label(x, min n) :- link(x, _), n = draw(x).
//! label(y, min n) :- label(x, n), link(x, y).
//! ```

use crate::ir::{Merge, Op, Operand, Query, Sense, Step};
use crate::lower::shape::{Shape, Type};
use crate::lower::sites::forms::Leaves;
use crate::lower::{Context, Lowering};

impl Lowering<'_> {
    /// Whether the value is a frozen relation of pairs.
    pub fn is_graph(&mut self, value: &Shape) -> bool {
        matches!(*value, Shape::Frozen(site, ..) if matches!(self.element_shape(site), Some(Shape::Pair(..))))
    }

    /// The body of the site of `graph.components`, where strata do what gates would.
    pub fn maintained_components(&mut self, graph: &Shape, context: Context, leaves: &mut Leaves) -> Option<()> {
        let (key, realm, span) = (context.variables(), context.realm, context.span);
        let row = |rest: &[Operand]| [&key[..], rest].concat();
        let [link, label, member] =
            [".link", ".label", ".member"].map(|name| self.relation(name, key.len() + 2, realm, span));
        self.ir.relations[label].merge = Merge::Bound(Sense::AtMost);
        leaves.empty(context.clone());

        let mut of_edge = context;
        let edge = self.iterate(graph, &mut of_edge)?;
        let [x, y] = self.components(edge, &mut of_edge)?.map(|node| self.word(&node, &mut of_edge));
        self.emit(link, row(&[x, y]), &of_edge);
        self.emit(link, row(&[y, x]), &of_edge);

        let [x, y] = [self.ir.fresh(), self.ir.fresh()];
        let mut linked = Context::new(realm, span, [Step::matching(link, row(&[x, y]))]);
        let spreads = linked.steps[0].clone();
        let number = self.compute(Op::Draw, &[x], &mut linked);
        self.emit(label, row(&[x, number]), &linked);
        let labelled = Step::matching(label, row(&[x, number]));
        self.emit(label, row(&[y, number]), &Context::new(realm, span, [labelled, spreads]));

        let mut settled = Context::new(realm, span, []);
        self.read_limit(Query::Rows, label, &row(&[x, number]), &mut settled);
        self.emit(member, row(&[number, x]), &settled);
        let (context, component) = self.each_group(member, &row(&[number]), &settled);
        leaves.element(context, Shape::Word(component, Type::Data));
        Some(())
    }
}
