//! Rules to a dataflow: tables, the operators between them, and the groups that are scheduled as one.
//!
//! Rows are short arrays of words. A row that a table gains or loses is its *delta*, and goes to the table's readers.
//! Each reader is a pipeline of [`Node`]s that follows one [`Walk`] of a rule, and ends in an insertion.
//!
//! | module | decides |
//! |---|---|
//! | `steps` | in which order the rest is decided |
//! | `joins` | the order of a rule's steps, which partial joins are stored, and the walks |
//! | `storage` | what is scheduled together, how rows are kept and spread, and which columns are bit masks |
//! | `nodes` | the nodes, and the tables that they look into |
//! | `unbox` | which columns hold their numbers themselves, in two words |
//! | `adapt` | how one rule of a running plan takes another order |
//!
//! Both renderings run such a plan. They differ in the tables, and in how a derivation is sure to be found. Where
//! relations only grow, a row is in its table before its delta leaves, so the last row of a derivation finds the others,
//! and finding one twice does no harm. Under retraction each is found exactly once, as `maintain` explains.

mod adapt;
mod explain;
mod joins;
mod nodes;
mod steps;
mod storage;
mod unbox;

pub use adapt::orders::{Candidate, Sizes};
pub use adapt::revise::Revision;
pub(crate) use adapt::revise::revise;
pub use adapt::{Choice, ChoiceId, Way};
pub use explain::upkeep::Upkeep;
pub(crate) use joins::estimate::estimate;
pub use joins::walk::{Planned, Walk};
pub use nodes::cells::{CellTables, Holding, Watch, Watching};
pub use nodes::ranges::{Enough, Range};
pub(crate) use steps::{Patience, growing, maintained};
pub(crate) use storage::groups::in_use;

use crate::constant::ConstId;
use crate::input::InputId;
use crate::ir::{Generator, Op, Reduction, RelationId, ReportId, Sense, Tag, Window};
use crate::repr::{Layout, Repr};
use crate::source::Span;
use crate::util::index_type;
use std::collections::BTreeSet;
use std::sync::Arc;

index_type!(GroupId => Group);
index_type!(TableId => Table);
index_type!(NodeId => Node);

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// Each comes after those that it waits for or follows.
    pub groups: Vec<Group>,
    pub tables: Vec<Table>,
    pub nodes: Vec<Node>,
    /// The table of each relation that has one.
    pub table_of: Vec<Option<TableId>>,
    /// Where the rows of each input go.
    pub inputs: Vec<(InputId, NodeId)>,
    /// Rows that are there from the start, and where they go.
    pub facts: Vec<(NodeId, RelationId)>,
    pub cells: Vec<CellTables>,
    /// No [`Route::By`] has a finer grain than this.
    pub least_grain: u32,
    /// The rules as they run, for `explain`.
    pub rules: Vec<(GroupId, Planned)>,
    /// Likewise, each head with a relation that its rules search by order.
    pub searches: Vec<(RelationId, RelationId, Enough)>,
    /// The rules that can take another order while they run.
    pub choices: Vec<Choice>,
    /// The positions of the rules that such an order has replaced.
    pub dropped_rules: BTreeSet<usize>,
    draft: Option<Arc<nodes::builder::Draft>>,
}

impl Plan {
    pub fn running_rules(&self) -> impl Iterator<Item = &(GroupId, Planned)> {
        self.rules.iter().enumerate().filter(|(at, _)| !self.dropped_rules.contains(at)).map(|(_, rule)| rule)
    }
}

/// Relations that reach their fixed point together: a recursive component, or a realm behind a gate.
#[derive(Clone, Debug, Default)]
pub struct Group {
    /// It starts once these are finished, and reads them as constants.
    pub waits_for: Vec<GroupId>,
    /// It gets the deltas of these, and is not finished before they are.
    pub follows: Vec<GroupId>,
    /// It does not start while one of these is open.
    pub needs_closed: Vec<InputId>,
    /// The seeds and scans that run when it starts.
    pub sources: Vec<NodeId>,
    /// The tables of groups that it waits for, which it looks rows up in.
    pub probes: Vec<TableId>,
    /// Whether it runs on the requests of gates, and not on commits.
    pub behind_gate: bool,
    /// Whether some of its rules read what it derives.
    pub is_recursive: bool,
    /// Whether some of its tables [admit](crate::ir::Role::Admitted) rows round by round.
    pub has_rounds: bool,
    /// Whether it might never finish, in a plan that waits for such groups.
    pub is_gamble: bool,
    /// Whether it is a realm that [may starve](crate::ir::Realm::may_starve). Its stake is its own.
    pub may_starve: bool,
    pub bounds: Telling,
}

/// The order in which a recursion tells its bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Telling {
    #[default]
    TightestFirst,
    /// By key, for a longest path.
    Sweep,
    /// In a batch that is a gamble, since a deep recursion then tightens each bound many times.
    AsTheyCome,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub relation: RelationId,
    pub group: GroupId,
    pub storage: Storage,
    /// The relation's column for each column of the key. With a mask, [one](Self::block) is a block number.
    pub columns: Vec<usize>,
    pub value: Value,
    /// The key and then the value. A row is never empty: one that would be has a word of padding.
    pub layout: Layout,
    /// For [`Value::Reduce`] and [`Value::Answers`], what a row comes with after its key.
    pub reduced: Layout,
    /// Where a row lives. Its columns are positions in the table's row.
    pub home: Route,
    /// The key positions of each further index of a hashed table.
    pub indexes: Vec<Vec<usize>>,
    pub readers: Vec<NodeId>,
    /// Under retraction, the readers that are late walks, and the pipelines that fill its traces. Neither are `readers`.
    pub late_readers: Vec<NodeId>,
    pub copiers: Vec<NodeId>,
    /// Whether its indexes know how many rows each key has.
    pub counts_keys: bool,
    /// Whether its deltas come back to it, so that their order decides how much work there is.
    pub prioritized: bool,
    /// Whether that order is by key, since its bounds tighten along a path, and the tightest are the last to be final.
    pub sweeps: bool,
    /// Whether all that a delta of it leads to in its recursion is back in it by the next turn.
    pub is_whole_loop: bool,
    /// Whether a hashed table stores rows as they come. It cannot be looked into by its whole key.
    pub unchecked: bool,
    /// Whether these are the contents of cells, looked up by cell alone.
    pub supersedes: bool,
    /// Whether its rows wait for the end of the round, and the table for those that it then drops.
    pub admits: bool,
    pub subsumed: Option<TableId>,
    /// Whether only an order that has been replaced needed it.
    pub is_dropped: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Storage {
    /// A set, with deltas.
    Hashed,
    /// Rows as they come, duplicates and all. Only scanned, and kept only if it is.
    Bag { scanned: bool },
    /// Rows grouped by so many leading columns, built at once when first probed.
    Grouped { key: usize },
    /// The same, where the last of those is a block, so that a whole mask can be looked up at once.
    Sieve { key: usize },
    /// Grouped, with the rows of each key in the printing order of their next word.
    Sorted { key: usize },
    /// For so many leading columns, what the rest of their rows come to.
    Folded { key: usize, how: Reduction },
    /// The rows of a live engine, which has an index on so many leading columns.
    Lent { key: usize },
    /// Sorted rows with the history of their changes, which can be looked into by any number of leading words.
    Trace,
}

/// The column after a row's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    None,
    /// Bit `b` stands for the word `32 * block + b`.
    Mask,
    Bound(Sense),
    Unique(ReportId),
    /// A raw sum, which leaves the table as an int.
    Count,
    /// Rows come with an element in this place, and leave with the frozen set of their key's elements.
    Collect,
    /// Rows come with so many columns in this place, and leave with what those of their key come to.
    Reduce(Reduction, usize),
    /// The table has no such column. It takes the rows of an ordered relation, with so many columns after their key, and
    /// [questions](Operator::Ask). Those leave with their answers.
    Answers(Window, usize),
}

impl Value {
    pub fn has_column(self) -> bool {
        !matches!(self, Value::None | Value::Answers(..))
    }

    /// Whether its column is one of the relation's.
    pub fn merges(self) -> bool {
        self.has_column() && self != Value::Mask
    }
}

impl Table {
    /// A table that nothing reads yet.
    pub fn new(
        relation: RelationId,
        group: GroupId,
        storage: Storage,
        columns: Vec<usize>,
        value: Value,
        home: Route,
    ) -> Table {
        Table {
            layout: Layout::narrow((columns.len() + usize::from(value.has_column())).max(1)),
            reduced: Layout::narrow(if let Value::Reduce(_, columns) | Value::Answers(_, columns) = value {
                columns
            } else {
                0
            }),
            relation,
            group,
            storage,
            columns,
            value,
            home,
            indexes: vec![],
            readers: vec![],
            late_readers: vec![],
            copiers: vec![],
            counts_keys: false,
            prioritized: false,
            sweeps: false,
            is_whole_loop: false,
            unchecked: false,
            supersedes: false,
            admits: false,
            subsumed: None,
            is_dropped: false,
        }
    }

    /// The position of the masked column's block number, if the rows have masks.
    pub fn block(&self) -> Option<usize> {
        let end = if let Storage::Sieve { key } = self.storage { key } else { self.columns.len() };
        (self.value == Value::Mask).then(|| end - 1)
    }

    /// The words in a row.
    pub fn width(&self) -> usize {
        self.layout.width()
    }

    /// The words in a row's key.
    pub fn key_width(&self) -> usize {
        self.layout.offset(self.columns.len())
    }
}

/// Which worker handles a row.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    /// The one that has it.
    Local,
    First,
    Everywhere,
    /// Every worker has the row, and all but the first drop it.
    OnlyOnFirst,
    /// By these words, in any order. Runs of `2^grain` consecutive words stay together. A block goes where its words do.
    By {
        columns: Vec<usize>,
        grain: u32,
    },
}

/// Its positions count words, except those of [`Operator::Compute`] and [`Operator::Report`], which count columns.
#[derive(Clone, Debug)]
pub struct Node {
    pub group: GroupId,
    /// The columns of the rows that it takes.
    pub layout: Layout,
    /// The words in each row that it takes.
    pub width: usize,
    /// The position of a block number in those rows. Its mask comes next.
    pub block: Option<usize>,
    /// The positions that hold raw numbers or padding, and not words.
    pub raw: Vec<usize>,
    pub route: Route,
    pub operator: Operator,
    /// The words to pass on. Positions past the row's own are those of what the operator found or computed.
    pub output: Vec<usize>,
    pub next: Option<NodeId>,
    /// A table without columns. Once that has its row, this node's work is needless.
    pub until: Option<TableId>,
    pub span: Span,
    /// The position in [`Plan::rules`] of the rule whose walk it is part of.
    pub rule: Option<usize>,
    /// Whether its rule has taken another order, so that the rows still on their way to it are needless.
    pub is_dropped: bool,
}

impl Node {
    /// The table that it looks into.
    pub fn searched(&self) -> Option<TableId> {
        if let Operator::Lookup { table, .. } = self.operator { Some(table) } else { None }
    }
}

#[derive(Clone, Debug)]
pub enum Operator {
    /// One row on each worker.
    Seed,
    /// The worker's share of a table. It begins with its group, or when a row is sent to it.
    Scan(TableId),
    /// `output` is the table's row. With `spread`, the masked column is still a word, and the mask is missing.
    Insert {
        table: TableId,
        spread: bool,
    },
    /// `output` is a key and its limits, for a table of [`Value::Answers`].
    Ask(TableId),
    /// Finds each word that the block and its mask stand for.
    Expand {
        block: usize,
    },
    /// Registers are the row's columns, then the constants, then one for each result.
    Compute {
        constants: Vec<ConstId>,
        steps: Vec<Instruction>,
        registers: usize,
    },
    Generate {
        generator: Generator,
        arguments: Vec<usize>,
    },
    Lookup {
        table: TableId,
        index: Option<usize>,
        key: Vec<usize>,
        finds: Finds,
        version: Version,
    },
    /// Turns a change of a table into that of the answers to a lookup in it: the row's own answer takes the place of the
    /// one for an absent key. Finds that answer.
    Answers {
        finds: Finds,
        /// Where the row has its answer. Without one, that is `true`.
        stored: Option<usize>,
    },
    /// Sends the row to the node whose count is least.
    Choose {
        counts: Vec<usize>,
        nodes: Vec<NodeId>,
    },
    /// Finds the frozen value of a cell.
    Limit {
        cells: usize,
        cell: usize,
        report: ReportId,
    },
    Report(ReportId),
    /// Adds up the last of `output` for the key before it. Once it has so many terms as the key's last word says, it passes on
    /// the key and their sum.
    SumOfAll,
    /// The lub operator of `Plan::cells[..]`.
    Lub(usize),
    /// Brings what is observed of those cells to the first worker.
    Watch(usize, Watching),
    /// Passes the row to `admitted`, and to `next` with a token once that node's group has finished with it.
    Gate {
        admitted: NodeId,
    },
}

/// Whether a lookup in a trace sees the changes that are being worked on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Before,
    After,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Finds {
    /// Each matching row: the whole of a hashed table's, and what follows the key of any other's.
    Rows,
    /// Nothing: it keeps the row if a match is there, or if none is. With `bit`, the key ends in a masked word.
    Filter { present: bool, bit: bool },
    /// Whether a match is there.
    Answer { bit: bool },
    /// The key ends in a block, whose mask is at this position of the row. If `present`, it finds what follows the key
    /// in each match, with the bits that the two masks share. Otherwise it finds the bits that no match has.
    Sift { present: bool, mask: usize },
    /// The same as `Rows`, for those in the range of a sorted table or a trace, and maybe others.
    Range(Range),
    /// The answer for a window of a sorted table. A sum is found as a column of this kind.
    Within { window: Window, limits: [Option<usize>; 2], sum: Repr },
    /// The value of a count, or 0.
    Size,
    /// The raw number of matches, if there are any.
    Degree,
    /// The frozen set of the matches' last words.
    Collect,
    /// The matches, as [`Query::Table`](crate::ir::Query::Table) has them.
    Table,
    /// What the matches come to.
    Reduce(Reduction),
}

/// Operands are registers. A result that is `Bound` is compared with its register, and the row kept if equal.
#[derive(Clone, Debug)]
pub enum Instruction {
    Equal(usize, usize),
    Apply {
        op: Op,
        arguments: [usize; 2],
        result: Target,
        report: Option<ReportId>,
    },
    Fails {
        op: Op,
        arguments: [usize; 2],
    },
    Build {
        tag: Tag,
        parts: [usize; 2],
        whole: usize,
    },
    Split {
        tag: Tag,
        whole: usize,
        parts: [Target; 2],
    },
    /// Takes a word out of the mask that follows this block, and holds if any other is left.
    Exclude {
        block: usize,
        word: usize,
    },
    /// The raw number of bits in a mask, or 1 without one.
    Weight {
        mask: Option<usize>,
        result: usize,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    Fresh(usize),
    Bound(usize),
}
