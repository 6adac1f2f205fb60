//! The nodes around a realm's lub operator.
//!
//! A cell lives on one worker, with its contents and its elements. If a realm's cells are spread, those that are read as
//! whole values are *watched*: their workers keep the first one told of them.

use super::builder::Builder;
use crate::ir::{Cells, RealmId, ReportId, Tag};
use crate::plan::{Node, NodeId, Operator, Route, TableId};
use crate::repr::Layout;

/// Where a realm's lub operator writes, and where a reader finds its cells.
#[derive(Clone, Debug)]
pub struct CellTables {
    pub realm: RealmId,
    pub flow: NodeId,
    pub source: NodeId,
    pub content: NodeId,
    pub yields: Vec<(Tag, NodeId)>,
    /// Each table, with its index by cell.
    pub contents: (TableId, usize),
    pub elements: (TableId, usize),
    pub clash: ReportId,
    /// Only cells that are spread have one.
    pub watch: Option<Watch>,
}

#[derive(Clone, Debug)]
pub struct Watch {
    /// The tags of the cells that are watched from the start.
    pub roots: Vec<Tag>,
    /// The nodes that take a cell to its worker, and its contents and its elements to the first.
    pub begin: NodeId,
    pub contents: NodeId,
    pub elements: NodeId,
}

/// A step on a watched cell's way to the first worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Watching {
    /// Takes cells that are watched from now on.
    Begin,
    /// Takes the deltas of a table, and passes on those of watched cells.
    Follow(Holding),
    /// Keeps what has been passed on.
    Keep(Holding),
}

/// What a row says that a cell has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holding {
    Content,
    Element,
}

impl Builder<'_> {
    /// The way to a cell's worker, for rows that start with the cell.
    pub fn to_cell(&self, cells: &Cells) -> Route {
        self.spread(cells.content, vec![0])
    }

    pub fn cells(&mut self, realm: RealmId, cells: &Cells) {
        let (source, content) = (self.entrance(cells.source), self.entrance(cells.content));
        let mut yields = Vec::new();
        for &(tag, relation) in &cells.yields {
            yields.extend(self.plan.table_of[relation.index()].map(|_| (tag, self.entrance(relation))));
        }
        let [contents, elements] = [cells.content, cells.element].map(|relation| {
            let table = self.table(relation);
            (table, self.index(table, vec![0]))
        });

        let (position, home, model) = (self.plan.cells.len(), self.to_cell(cells), self.plan.nodes[content].clone());
        let mut node = |operator: Operator, route: Route, width: usize| {
            let (layout, output) = (Layout::narrow(width), (0..width).collect());
            self.plan.nodes.push(Node { operator, route, layout, width, output, ..model.clone() });
            NodeId::new(self.plan.nodes.len() - 1)
        };
        let flow = node(Operator::Lub(position), home.clone(), 2);
        let watch = (home != Route::First).then(|| {
            let mut step =
                |step: Watching, route: Route, width: usize| node(Operator::Watch(position, step), route, width);
            let [contents, elements] =
                [(contents.0, Holding::Content), (elements.0, Holding::Element)].map(|(table, holding)| {
                    self.plan.tables[table].readers.push(step(Watching::Follow(holding), Route::Local, 2));
                    step(Watching::Keep(holding), Route::First, 2)
                });
            let roots = cells.observed.iter().copied().chain([Tag::Field]).collect();
            Watch { roots, begin: step(Watching::Begin, home, 1), contents, elements }
        });
        let clash = cells.clash;
        self.plan.cells.push(CellTables { realm, flow, source, content, yields, contents, elements, clash, watch });
    }
}
