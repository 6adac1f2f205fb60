//! Words between processes. An entry's number is local to its store, so its content goes along, once.

use crate::words::unboxed::word_position;
use crate::words::{Collection, Entry, Store, Word, block_and_mask, masked_words};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::plan::Node;
use lamvee_compiler::repr::Repr;
use serde::{Deserialize, Serialize};

/// A word of the sender's, and what it stands for. Its parts have been defined before it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Definition(Word, Meaning);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Meaning {
    Int(i64),
    Float(u64),
    Str(Box<str>),
    Node(Tag, Word, Word),
    Collection(Collection, Box<[Word]>),
}

/// What one worker has exchanged with each other on one channel, which delivers in order.
#[derive(Default)]
pub struct Wire {
    sent: HashMap<usize, HashSet<Word>>,
    received: HashMap<usize, HashMap<Word, Word>>,
}

/// The words in a message.
pub enum Payload<'a> {
    /// Rows for this node.
    Rows(&'a Node, &'a mut Vec<Word>),
    Words(&'a mut [Word]),
}

/// Applies `change` to each word of the content that is not common to all processes.
///
/// A block of entries means nothing elsewhere, so on the wire it is one row for each word, marked by an empty mask.
fn each_entry(content: &mut Payload<'_>, store: &Store, mut change: impl FnMut(&mut Word)) {
    let mut change = |word: &mut Word| {
        if !store.is_common(*word) {
            change(word);
        }
    };
    match content {
        Payload::Rows(node, words) => {
            let masked = |at: usize| node.block.is_some_and(|block| at == block || at == block + 1);
            let is_plain = |&&(_, at): &&(Repr, usize)| !masked(at) && !node.raw.contains(&at);
            let plain = Vec::from_iter(node.layout.columns().iter().filter(is_plain));
            for row in words.chunks_exact_mut(node.width) {
                for &&column in &plain {
                    if let Some(at) = word_position(column, row) {
                        change(&mut row[at]);
                    }
                }
                if let Some(block) = node.block.filter(|block| row[block + 1] == 0) {
                    change(&mut row[block]);
                }
            }
        }
        Payload::Words(words) => words.iter_mut().for_each(change),
    }
}

fn spell_out_blocks(node: &Node, block: usize, words: &mut Vec<Word>, store: &Store) {
    let is_local = |row: &[Word]| !store.is_common(row[block] << 5 | row[block + 1].checked_ilog2().unwrap_or(0));
    if words.chunks_exact(node.width).any(is_local) {
        for row in std::mem::take(words).chunks_exact(node.width) {
            match is_local(row) {
                true => masked_words(row[block], row[block + 1])
                    .for_each(|word| words.extend(row[..block].iter().chain(&[word, 0]).chain(&row[block + 2..]))),
                false => words.extend_from_slice(row),
            }
        }
    }
}

impl Wire {
    /// Readies the content for the wire, and gives the definitions that must go with it.
    pub fn export(&mut self, to: usize, mut content: Payload<'_>, store: &Store) -> Vec<Definition> {
        if let Payload::Rows(node, words) = &mut content
            && let Some(block) = node.block
        {
            spell_out_blocks(node, block, words, store);
        }
        let (sent, mut definitions, mut pending) = (self.sent.entry(to).or_default(), Vec::new(), Vec::new());
        each_entry(&mut content, store, |&mut word| {
            pending.extend((!sent.contains(&word)).then_some((word, false)));
            while let Some((word, parts_done)) = pending.pop() {
                let meaning = match store.entry(word) {
                    _ if store.is_common(word) || sent.contains(&word) => continue,
                    // Every store starts with the same marks and symbols.
                    None | Some(Entry::Mark | Entry::Symbol(_)) => continue,
                    Some(&Entry::Node(_, left, right)) if !parts_done => {
                        pending.extend([(word, true), (left, false), (right, false)]);
                        continue;
                    }
                    Some(Entry::Collection(_, items)) if !parts_done => {
                        pending.extend([(word, true)].into_iter().chain(items.iter().map(|&item| (item, false))));
                        continue;
                    }
                    Some(&Entry::Int(n)) => Meaning::Int(n),
                    Some(&Entry::Float(bits)) => Meaning::Float(bits),
                    Some(Entry::Str(text)) => Meaning::Str(text.clone()),
                    Some(&Entry::Node(tag, left, right)) => Meaning::Node(tag, left, right),
                    Some(Entry::Collection(kind, items)) => Meaning::Collection(*kind, items.clone()),
                };
                sent.insert(word);
                definitions.push(Definition(word, meaning));
            }
        });
        definitions
    }

    /// Puts this process's words in place of the sender's.
    pub fn import(&mut self, from: usize, definitions: Vec<Definition>, mut content: Payload<'_>, store: &Store) {
        let known = self.received.entry(from).or_default();
        for Definition(theirs, meaning) in definitions {
            let local = |word: Word| known.get(&word).copied().unwrap_or(word);
            let ours = match meaning {
                Meaning::Int(n) => store.int(n),
                Meaning::Float(bits) => store.float(f64::from_bits(bits)),
                Meaning::Str(text) => store.string(&text),
                Meaning::Node(tag, left, right) => store.node(tag, local(left), local(right)),
                Meaning::Collection(kind, items) => {
                    store.collection(kind, &items.iter().copied().map(local).collect::<Vec<_>>())
                }
            };
            known.insert(theirs, ours);
        }
        each_entry(&mut content, store, |word| *word = known.get(word).copied().unwrap_or(*word));
        if let Payload::Rows(&Node { block: Some(block), width, .. }, words) = content {
            for row in words.chunks_exact_mut(width).filter(|row| row[block + 1] == 0) {
                [row[block], row[block + 1]] = block_and_mask(row[block]);
            }
        }
    }
}
