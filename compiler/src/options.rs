//! The optimisations, each of which can be switched off without changing any result.

/// One optimisation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Optimization {
    /// Lower code once for each shape of its variables, so that sets become plain relations and not cells.
    Specialize,
    /// Expand small functions and relations where they are used.
    Inline,
    /// Turn a recursion that only passes results upward into a search from the outer calls.
    Factor,
    /// Compute a finite definition without waiting until something asks for it, and a group or a window for all keys at once.
    Speculate,
    /// Drop columns that are constant or never read, and in a batch do not load their strings.
    Prune,
    /// Drop a match that another match of the same rule implies.
    Imply,
    /// Make a rule that composes a relation with itself linear, and choose the end at which a closure grows.
    Linearize,
    /// Check for overflow and wrong kinds in the rule that computes the value.
    Fuse,
    /// Choose the order of joins.
    Reorder,
    /// Join cyclic bodies by intersection, from whichever side is smallest.
    Intersect,
    /// Carry a column that only passes through a rule as bit masks.
    Masks,
    /// Finish a finite relation before its readers start, and index it in bulk.
    Stage,
    /// Number the ids that get into masks densely, with neighbours side by side.
    Renumber,
    /// Order a recursion's deltas: tightest bounds first, masks once they are full, and a long chain before its branches.
    Prioritize,
    /// Store rows without a search for duplicates, where their rule gives hardly any.
    Trust,
    /// Give every worker a copy of the index on a small input, so that rows need not travel to it.
    Replicate,
    /// Find the values beyond a limit in a sorted index, and those between two through buckets, and not by trying them all.
    Bucket,
    /// Let code search a large input, so that a recursion on data through one need not be rules.
    Resume,
    /// Run a long body once, where several rules have it, and merge relations that are defined alike.
    Share,
    /// Keep a long chain of small steps on one worker.
    Pin,
    /// Keep floats and wide ints in the rows themselves, and do not intern them.
    Unbox,
    /// Run a recursion on data, closures and streams as code that rules call.
    Compile,
    /// Count each rule's work, and change its order while it runs if another would have done with far less.
    Adapt,
    /// Compute only the part of a relation that its readers ask for, and end a search at its first witness.
    Demand,
    /// Plan a long Soufflé program a few strata at a time, when those before them have been counted.
    Phase,
}

impl Optimization {
    /// Every optimisation.
    pub const ALL: &[Optimization] = {
        use Optimization::*;
        &[
            Specialize, Inline, Factor, Speculate, Prune, Imply, Linearize, Fuse, Reorder, Intersect, Masks, Stage,
            Renumber, Prioritize, Trust, Replicate, Bucket, Resume, Share, Pin, Unbox, Compile, Adapt, Demand, Phase,
        ]
    };

    /// Its name on the command line.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// A set of optimisations: by default, all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Options {
    disabled: u32,
    /// Whether lowering keeps the user's calls, and says what each relation stands for.
    pub(crate) has_captions: bool,
}

impl Options {
    pub fn without(self, optimization: Optimization) -> Self {
        Options { disabled: self.disabled | 1 << optimization as u32, ..self }
    }

    pub fn has(self, optimization: Optimization) -> bool {
        self.disabled & 1 << optimization as u32 == 0
    }
}
