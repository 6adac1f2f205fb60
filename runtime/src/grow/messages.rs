//! What the host and the workers tell each other.

use super::operators::executor::NodeCost;
use super::reading::journal::Journals;
use super::reading::measure::Sample;
use crate::base::limits::Limit;
use crate::cluster::{Definition, Payload};
use crate::flow::outcome::Reported;
use crate::flow::review::{Evidence, Quota};
use crate::flow::router::Deliveries;
use crate::value::Verdict;
use crate::words::{Chunk, Word};
use lamvee_compiler::ir::ReportId;
use lamvee_compiler::plan::{NodeId, Plan};
use lamvee_compiler::source::Span;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Adds batches of rows to inputs, and runs until nothing more follows.
    Commit {
        rows: Vec<(u32, Chunk)>,
        closed: Vec<bool>,
    },
    /// Asks for the worker's share of an output. The answer has the same `ticket`.
    Read {
        ticket: u64,
        output: usize,
        wanted: Wanted,
    },
    Profile {
        ticket: u64,
    },
    /// Asks for the size of each relation, and a sample of its rows.
    Measure {
        ticket: u64,
    },
    /// Takes the journals, which only the workers of this process have.
    Journals {
        ticket: u64,
    },
    /// Gives up the rows of the outputs.
    HandOver {
        ticket: u64,
    },
    /// Asks what the worker has seen of a rule, with so many of the rows that each step reads.
    Evidence {
        ticket: u64,
        choice: u32,
        quotas: Vec<Quota>,
    },
    /// Stops work, and takes the plan that the host has revised for this choice.
    Install {
        ticket: u64,
        choice: u32,
    },
    /// Brings rows for that plan's new indexes.
    Deliver {
        ticket: u64,
        rows: Deliveries,
    },
    /// All the workers have that plan, and its indexes.
    Installed,
    /// Answers a complaint. If the rule has a new order, the worker `starts` it.
    Proceed {
        starts: bool,
    },
    /// Stops all work for good. Reads are still answered.
    Halt {
        ticket: u64,
    },
    /// Sends a command on, to a worker of another process.
    Forward(usize, Box<Command>),
    /// Sends a note to the host of another process.
    Tell(usize, Note),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    Found(Finding),
    Complaint(Complaint),
    /// A worker has finished a commit. For each output it has the new rows, if they are logged.
    /// The rounds and the facts are those of this commit.
    Done {
        logs: Vec<Share>,
        rounds: u64,
        facts: u64,
    },
    Answer {
        ticket: u64,
        answer: Answer,
    },
    Note(Note),
}

/// A worker has found a rule wasteful, and waits.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Complaint {
    pub worker: usize,
    pub choice: u32,
    /// How many reviews of the rule the worker knows of.
    pub reviews: u32,
    /// For each step, how many of its rows are worth a look.
    pub quotas: Vec<Quota>,
}

/// What is read of an output.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Wanted {
    Count,
    Words,
    /// The rows of a table without masks, in its layout. They cannot be sent to another process.
    Rows,
}

/// What the hosts of a cluster tell each other.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Note {
    /// This process is still there, and has so many facts.
    Facts { process: usize, facts: u64 },
    /// To the first process: this one has to stop.
    Stopping(Limit),
    /// From the first process: how the run has ended.
    Ending(crate::cluster::Ending),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {
    Share(Share),
    Costs(Vec<NodeCost>),
    /// One for each relation.
    Samples(Vec<Option<Sample>>),
    Journals(Journals),
    /// For each output.
    Chunks(Vec<Vec<Chunk>>),
    Evidence(Evidence),
    Deliveries(Deliveries),
}

/// One worker's part of an output.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Share {
    /// Whether the output is a set, as far as this worker knows.
    pub is_set: bool,
    pub count: u64,
    /// Rows of the output's relation, or the observed words of its cell.
    pub words: Vec<Word>,
    /// The limit that has kept the rows from being read.
    pub limit: Option<Limit>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    /// `None` for what counts whoever asked for it.
    report: Option<u32>,
    span: [u32; 3],
    verdict: Verdict,
}

impl Finding {
    pub fn new(report: Option<ReportId>, span: Span, verdict: Verdict) -> Finding {
        Finding { report: report.map(|report| report.0), span: [span.file, span.start, span.end], verdict }
    }

    pub fn into_reported(self) -> Reported {
        let [file, start, end] = self.span;
        Reported { report: self.report.map(ReportId), span: Span { file, start, end }, verdict: self.verdict }
    }
}

/// A message on a timely channel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parcel {
    pub from: u32,
    pub to: u32,
    /// Between processes: the content of the words that the receiver has not had from this sender yet.
    pub definitions: Vec<Definition>,
    pub content: Content,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Content {
    Rows {
        node: u32,
        words: Vec<Word>,
    },
    /// A gate waits for the end of this epoch of the group.
    Flush(u64),
    Command(Box<Command>),
    Event(Box<Event>),
}

impl Content {
    /// The words in it that must be explained to another process.
    pub fn payload<'a>(&'a mut self, plan: &'a Plan) -> Payload<'a> {
        match self {
            Content::Rows { node, words } => Payload::Rows(&plan.nodes[NodeId(*node)], words),
            Content::Event(event) => match &mut **event {
                Event::Answer { answer: Answer::Share(share), .. } => Payload::Words(&mut share.words),
                _ => Payload::Words(&mut []),
            },
            Content::Flush(_) | Content::Command(_) => Payload::Words(&mut []),
        }
    }
}
