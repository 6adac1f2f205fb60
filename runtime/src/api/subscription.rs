//! Subscriptions: a bounded queue of each commit's changes to one output.

use crate::files::{Heading, with_times_shown};
use crate::flow::outcome::Difference;
use crate::value::{FromValue, Value};
use crate::words::{Rows, Store};
use async_channel::{Receiver, Sender};
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// One change to an output.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Change<T> {
    /// The output is a set, and now has this element.
    Added(T),
    /// The set has lost this element, or a bigger one now dominates it.
    Removed(T),
    /// The output is not a set, and is now this value.
    Replaced(Value),
    /// An element that does not convert to `T` was added or removed.
    Unconverted(Box<Change<Value>>),
    /// The subscriber fell too far behind, and this is the last that it hears. A new subscription starts afresh.
    Lagged,
}

/// What one commit did to one output. Iterating gives the removals, and then the additions, each in printing order.
pub struct Changes<T> {
    message: Message,
    headings: Arc<[Heading]>,
    /// The difference being read, and the position in it.
    at: (usize, usize),
    element: PhantomData<fn() -> T>,
}

#[derive(Clone)]
struct Message {
    commit: u64,
    is_snapshot: bool,
    store: Arc<Store>,
    /// `None` tells the subscriber that it has lagged.
    differences: Option<Arc<[Difference]>>,
    size: usize,
}

/// The changes to an output, from the value that it had when [`Engine::subscribe`](crate::Engine::subscribe) was called.
/// That value comes first, as additions. The subscription ends when the engine stops or is dropped.
pub struct Subscription<T> {
    receiver: Receiver<Message>,
    headings: Arc<[Heading]>,
    queued: Arc<AtomicUsize>,
    element: PhantomData<fn() -> T>,
}

/// The engine's end of a subscription.
pub(super) struct Subscriber {
    sender: Sender<Message>,
    queued: Arc<AtomicUsize>,
}

pub(super) fn channel<T>(headings: Arc<[Heading]>) -> (Subscriber, Subscription<T>) {
    let ((sender, receiver), queued) = (async_channel::unbounded(), Arc::new(AtomicUsize::new(0)));
    (
        Subscriber { sender, queued: Arc::clone(&queued) },
        Subscription { receiver, headings, queued, element: PhantomData },
    )
}

/// What there is to tell of one output.
pub(super) struct News {
    pub commit: u64,
    pub is_snapshot: bool,
    pub differences: Vec<Difference>,
}

/// Sends a commit's differences to each subscriber that has room, and cuts off the others.
pub(super) fn publish(
    subscribers: &mut Vec<Subscriber>,
    News { commit, is_snapshot, mut differences }: News,
    store: &Arc<Store>,
    room: usize,
) {
    subscribers.retain(|subscriber| !subscriber.sender.is_closed());
    if differences.is_empty() || subscribers.is_empty() {
        return;
    }
    let mut size = 0;
    for difference in &mut differences {
        size += match difference {
            Difference::Elements { added, removed } => {
                [added, removed].into_iter().map(|rows| (rows.sort(store), rows.len()).1).sum::<usize>().max(1)
            }
            Difference::Value(_) => 1,
        };
    }
    let message =
        Message { commit, is_snapshot, store: Arc::clone(store), differences: Some(differences.into()), size };
    subscribers.retain(|subscriber| {
        let queued = subscriber.queued.fetch_add(size, Relaxed);
        let fits = queued == 0 || queued + size <= room;
        subscriber
            .sender
            .try_send(if fits { message.clone() } else { Message { differences: None, ..message.clone() } })
            .is_ok()
            && fits
    });
}

impl<T: FromValue> Subscription<T> {
    fn open(&self, message: Message) -> Changes<T> {
        self.queued.fetch_sub(message.size, Relaxed);
        Changes { message, headings: Arc::clone(&self.headings), at: (0, 0), element: PhantomData }
    }

    /// The next commit's changes, if they are there already.
    pub fn try_recv(&self) -> Option<Changes<T>> {
        self.receiver.try_recv().ok().map(|message| self.open(message))
    }

    /// Waits for the next commit that changes the output. `None` is the end of the subscription.
    pub fn recv(&self) -> Option<Changes<T>> {
        self.receiver.recv_blocking().ok().map(|message| self.open(message))
    }

    /// Like [`recv`](Self::recv), for any async executor.
    pub async fn recv_async(&self) -> Option<Changes<T>> {
        self.receiver.recv().await.ok().map(|message| self.open(message))
    }

    /// The changes of all the commits that are there already. Those of a commit that is only partly read are lost if
    /// the iterator is dropped.
    pub fn try_iter(&self) -> impl Iterator<Item = Change<T>> + '_ {
        std::iter::from_fn(|| self.try_recv()).flatten()
    }
}

impl<T> Changes<T> {
    /// The number of the commit, from 0.
    pub fn commit(&self) -> u64 {
        self.message.commit
    }

    /// Whether this is the whole value that the output had when the subscription began, and not a commit's changes.
    pub fn is_snapshot(&self) -> bool {
        self.message.is_snapshot
    }

    /// The changes as lines of the stream protocol, for an output of this name. A lag is a line with an `error`.
    pub fn json_lines<'a>(&'a self, output: &'a str) -> impl std::fmt::Display + 'a {
        let (commit, output, store) = (self.commit(), Value::from(output), &self.message.store);
        let array = |out: &mut std::fmt::Formatter<'_>, rows: &Rows| {
            crate::value::separated(out, ["[", ", ", "]"], rows.iter(), |out, row| {
                write!(out, "{}", with_times_shown(store.element(&rows.template, row), &self.headings).json())
            })
        };
        std::fmt::from_fn(move |out| {
            let start = format!(r#"{{"commit": {commit}, "output": {}"#, output.json());
            let Some(differences) = &self.message.differences else {
                return writeln!(out, r#"{start}, "error": "the subscriber has lagged"}}"#);
            };
            differences.iter().try_for_each(|difference| match difference {
                Difference::Value(word) => {
                    let value = word.map_or(Value::Bot, |word| with_times_shown(store.value(word), &self.headings));
                    writeln!(out, r#"{start}, "value": {}}}"#, value.json())
                }
                Difference::Elements { added, removed } => {
                    write!(out, r#"{start}, "added": "#)?;
                    array(out, added)?;
                    out.write_str(r#", "removed": "#)?;
                    array(out, removed)?;
                    out.write_str("}\n")
                }
            })
        })
    }
}

impl<T: FromValue> Iterator for Changes<T> {
    type Item = Change<T>;

    fn next(&mut self) -> Option<Change<T>> {
        let (step, position) = &mut self.at;
        let Some(differences) = &self.message.differences else {
            return (std::mem::replace(step, 1) == 0).then_some(Change::Lagged);
        };
        loop {
            let (added, removed) = match differences.get(*step)? {
                Difference::Elements { added, removed } => (added, removed),
                Difference::Value(word) => {
                    *step += 1;
                    return Some(Change::Replaced(word.map_or(Value::Bot, |word| self.message.store.value(word))));
                }
            };
            let (rows, at, adds) =
                position.checked_sub(removed.len()).map_or((removed, *position, false), |at| (added, at, true));
            let Some(row) = rows.iter().nth(at) else {
                (*step, *position) = (*step + 1, 0);
                continue;
            };
            *position += 1;
            let element = self.message.store.element(&rows.template, row);
            return Some(match (element.to(), adds) {
                (Some(element), true) => Change::Added(element),
                (Some(element), false) => Change::Removed(element),
                (None, _) => {
                    Change::Unconverted(Box::new(if adds { Change::Added(element) } else { Change::Removed(element) }))
                }
            });
        }
    }
}
