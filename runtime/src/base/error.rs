//! All that can go wrong.

use crate::base::Diagnostic;
use crate::base::limits::Limit;
use std::fmt;

/// What an engine can still do after a failed commit or query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EngineState {
    /// The commit's rows are in, and the outputs are those of the last good commit. A later commit can mend it.
    Mendable,
    /// Only a query has failed, and the engine is as it was.
    Unchanged,
    /// It takes no more commits. Snapshots give the last good commit if it is retractable, and else what it had
    /// derived, which is a true lower bound.
    Stopped,
}

impl fmt::Display for EngineState {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            EngineState::Mendable => "the outputs stay as they were, and a later commit can mend it",
            EngineState::Unchanged => "only this query has failed",
            EngineState::Stopped => "the engine has stopped",
        })
    }
}

/// Why a call has failed. Unless it has an [`EngineState`], the call has changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The program is wrong. At least one of the diagnostics is an error.
    #[error("{}", .0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n\n"))]
    Compile(Vec<Diagnostic>),
    /// A [strict](crate::EngineBuilder::strict) engine gives no answer that has these warnings.
    #[error("{}", .0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n\n"))]
    Strict(Vec<Diagnostic>),
    /// A data file is wrong.
    #[error("{0}")]
    File(Diagnostic),
    /// A file cannot be read or written.
    #[error("{what}: {source}")]
    #[non_exhaustive]
    Io {
        /// What was being done.
        what: String,
        /// What the system said.
        source: std::io::Error,
    },
    /// A row does not fit its input.
    #[error("row {} for `{input}`: {message}", row + 1)]
    #[non_exhaustive]
    Row {
        /// The input's name.
        input: String,
        /// The row's position in the call, from 0.
        row: usize,
        /// What is wrong with it.
        message: String,
    },
    /// The program has no input of this name.
    #[error("the program has no input `{0}`")]
    UnknownInput(String),
    /// The program has no output of this name.
    #[error("the program has no output `{0}`")]
    UnknownOutput(String),
    /// This input has been closed.
    #[error("the input `{0}` is closed")]
    Closed(String),
    /// Rows can be removed only from a retractable engine.
    #[error("rows can be removed only from a retractable engine")]
    NotRetractable,
    /// With these rows, more than so many would be waiting for a commit. Commit, and try again.
    #[error("more than {0} rows would be waiting: commit first")]
    Full(usize),
    /// The call makes no sense, as the text says.
    #[error("{0}")]
    Usage(String),
    /// The program's value is `top`.
    #[error("{} at {}:{}:{}; {state}", cause.message(), cause.file(), cause.line(), cause.column())]
    #[non_exhaustive]
    Top {
        /// Where it arose, and which values clashed.
        cause: Diagnostic,
        /// What the engine can still do.
        state: EngineState,
    },
    /// A limit was passed, or the commit was cancelled.
    #[error("{limit}; {state}")]
    #[non_exhaustive]
    Limit {
        /// Which.
        limit: Limit,
        /// Where, if one place in the program passed it.
        place: Option<Diagnostic>,
        /// What the engine can still do.
        state: EngineState,
    },
    /// An earlier commit has stopped the engine, or it was a batch and has had its one commit.
    #[error("the engine has stopped, and takes no more commits")]
    Stopped,
    /// A process of the cluster differs, has not come, or is gone. The engine has stopped.
    #[error("{0}")]
    Cluster(String),
    /// The state folder cannot be opened or written. After a commit, the engine has stopped. The folder then has the
    /// commit before, unless the text says that the outcome is unknown: [`Engine::restored`](crate::Engine::restored)
    /// tells at the next start.
    #[error("{0}")]
    Folder(String),
    /// A fault in Lamvee, or a thread that the system would not start. The engine has stopped.
    #[error("internal error: {0}")]
    Internal(String),
}

impl Error {
    pub(crate) fn io(what: impl Into<String>) -> impl FnOnce(std::io::Error) -> Error {
        move |source| Error::Io { what: what.into(), source }
    }
}
