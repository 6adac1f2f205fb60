//! Reads a large file a block at a time, on several threads, so that its text is never held whole.
//!
//! This serves clean UTF-8 with a row on each line. At anything else it gives up, and the file is read again as a
//! whole, which knows all the ways that files are saved, and tells what is wrong where.

use super::dialect::{self, Dialect, Told};
use super::rows::{self, Batches};
use super::{Directive, Format, Loaded, Problem, Remark, Source, Target, decode, doubts, souffle};
use crate::base::limits::Limit;
use crate::words::bytes;
use lamvee_compiler::souffle::Medium;
use lamvee_compiler::source::Severity;
use std::fs::File;
use std::hash::BuildHasher;
use std::io::{BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A block has the lines that begin within so many bytes.
const BLOCK_BYTES: u64 = 256 << 10;
const LONGEST_LINE: u64 = 4 * BLOCK_BYTES;

/// Bytes that are at hand are cut alike, so that the processes of a cluster take the same shares however they get them.
#[derive(Clone, Copy)]
pub enum Content<'a> {
    File(&'a Path),
    Bytes(&'a [u8]),
}

trait Seekable: BufRead + Seek {}
impl<T: BufRead + Seek> Seekable for T {}

struct Blocks<'a> {
    reader: Box<dyn Seekable + 'a>,
    bytes: Vec<u8>,
}

impl<'a> Blocks<'a> {
    fn open(content: Content<'a>) -> Option<Self> {
        let reader: Box<dyn Seekable> = match content {
            Content::File(path) => Box::new(BufReader::new(File::open(path).ok()?)),
            Content::Bytes(bytes) => Box::new(Cursor::new(bytes)),
        };
        Some(Blocks { reader, bytes: Vec::with_capacity(2 * BLOCK_BYTES as usize) })
    }

    fn text(&mut self, block: u64) -> Option<&str> {
        // The byte before the block tells whether a line begins with it.
        let start = (block * BLOCK_BYTES).saturating_sub(1);
        self.bytes.clear();
        self.reader.seek(SeekFrom::Start(start)).ok()?;
        self.reader.by_ref().take((block + 1) * BLOCK_BYTES - start).read_to_end(&mut self.bytes).ok()?;
        let first = if block == 0 { Some(0) } else { memchr::memchr(b'\n', &self.bytes).map(|end| end + 1) };
        let Some(first) = first else { return Some("") };
        if self.bytes.last() != Some(&b'\n') {
            let rest = self.reader.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut self.bytes).ok()?;
            (rest < LONGEST_LINE as usize).then_some(())?;
        }
        decode::plain(&self.bytes[first..])
    }
}

/// How the lines are read, which the first block decides.
enum Syntax<'a> {
    Souffle(&'a Directive),
    JsonLines,
    Delimited(Dialect),
}

impl Syntax<'_> {
    fn detect<'a>(
        head: &str,
        source: &'a Source,
        target: &Target<'_>,
        remarks: &mut Vec<Remark>,
    ) -> Option<Syntax<'a>> {
        if let Some(directive) = &source.directive {
            return (directive.0.medium == Medium::Text).then_some(Syntax::Souffle(directive));
        }
        match source.format.unwrap_or_else(|| Format::guess(head)) {
            Format::JsonLines => Some(Syntax::JsonLines),
            Format::Json | Format::Parquet => None,
            format => {
                head.lines().filter(|line| line.contains(char::is_alphanumeric)).nth(dialect::SAMPLE)?;
                let told = Told { format, is_guessed: source.format.is_none(), has_header: source.has_header };
                dialect::detect(head, told, target.columns, remarks).ok().map(Syntax::Delimited)
            }
        }
    }

    /// Whether the block needs the rest of the file: a quote can hold a line end, and a doubt is told only once.
    fn needs_whole(&self, text: &str, target: &Target<'_>) -> bool {
        let has_quote = || memchr::memchr(b'"', text.as_bytes()).is_some();
        match self {
            Syntax::Souffle(Directive(directive)) => directive.is_rfc4180 && has_quote() || !bytes::is_literal(text),
            Syntax::JsonLines => false,
            Syntax::Delimited(Dialect { syntax, .. }) if syntax.quoting => {
                has_quote() || syntax.delimiter == b'\t' && doubts::quoting(text, target.columns).is_some()
            }
            Syntax::Delimited(_) => doubts::empty_line(text, target.columns).is_some(),
        }
    }

    /// Only the first block has `remarks`.
    fn read(&self, text: &str, target: &Target<'_>, remarks: Option<&mut Vec<Remark>>) -> Batches {
        match self {
            Syntax::Souffle(Directive(directive)) => souffle::read(text, directive, target, remarks),
            Syntax::JsonLines => rows::json_lines(text, target),
            Syntax::Delimited(dialect) => {
                rows::delimited(text, if remarks.is_some() { dialect.start } else { 0 }, dialect, target)
            }
        }
    }
}

/// A block's number, its digest and its rows. `None` is for a block that makes this reader give up.
type Part = Option<(u64, u64, Batches)>;

/// `None` if the content is small, or must be read as a whole.
pub fn read(content: Content<'_>, size: u64, source: &Source, target: &Target<'_>) -> Option<Result<Loaded, Limit>> {
    if size <= 2 * BLOCK_BYTES || source.encoding.is_some() || target.numbers_alike(size) {
        return None;
    }
    let (mut first, mut remarks) = (Blocks::open(content)?, Vec::new());
    let head = first.text(0).filter(|head| decode::is_unmarked(head))?;
    let syntax = Syntax::detect(head, source, target, &mut remarks)?;
    let (count, next) = (size.div_ceil(BLOCK_BYTES), AtomicU64::new(1));
    let alone = Target { threads: 1, is_block: true, ..*target };
    let read = |block: u64, text: &str, remarks: Option<&mut Vec<Remark>>| -> Part {
        let digest = target.share.map_or(0, |_| foldhash::quality::FixedState::default().hash_one(text));
        let limit = target.gauges.is_cancelled().then_some(Limit::Cancelled);
        let limit = limit.or_else(|| block.is_multiple_of(8).then(|| target.gauges.memory_limit()).flatten());
        (!syntax.needs_whole(text, target)).then(|| {
            (
                block,
                digest,
                limit.map_or_else(|| syntax.read(text, &alone, remarks), |limit| Err(Problem::Limit(limit))),
            )
        })
    };
    let work = || {
        let (mut blocks, mut parts) = (Blocks::open(content), Vec::new());
        while let block = next.fetch_add(1, Relaxed)
            && block < count
        {
            let part = blocks.as_mut().and_then(|blocks| read(block, blocks.text(block)?, None));
            if !matches!(part, Some((_, _, Ok(_)))) {
                next.store(count, Relaxed);
            }
            parts.push(part);
        }
        parts
    };
    let mut parts = std::thread::scope(|scope| {
        let others: Vec<_> = (1..target.threads.min(count as usize)).map(|_| scope.spawn(work)).collect();
        let mut parts = vec![read(0, head, Some(&mut remarks))];
        parts.extend(work());
        for other in others {
            parts.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        parts.into_iter().collect::<Option<Vec<_>>>()
    })?;
    parts.sort_by_key(|&(block, ..)| block);

    let warnings = remarks.into_iter().map(|remark| remark.locate(Severity::Warning, &source.name, head)).collect();
    let mut loaded = Loaded { batches: Vec::new(), warnings, digest: 0 };
    for (_, digest, batches) in parts {
        loaded.digest = foldhash::quality::FixedState::default().hash_one((loaded.digest, digest));
        match batches {
            Ok(batches) => loaded.batches.extend(batches),
            Err(Problem::Limit(limit)) => return Some(Err(limit)),
            Err(Problem::Bad(_)) => return None,
        }
    }
    Some(Ok(loaded))
}
