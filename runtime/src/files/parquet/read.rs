//! A Parquet file to rows.

use super::cells::{BadCell, Cells, Meaning, decode, meaning};
use crate::base::limits::Limit;
use crate::base::{Diagnostic, Error};
use crate::files::undeclared::{Fingerprints, RowHasher, hasher};
use crate::files::values::cell_value;
use crate::files::{Loaded, Target, keys, stopped};
use crate::flow::BATCH_ROWS;
use crate::words::unboxed::values;
use crate::words::{Chunk, Unboxed};
use bytes::Bytes;
use lamvee_compiler::source::{self, Span};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{AsBytes, DataType};
use parquet::file::reader::{FileReader, SerializedFileReader};
use std::hash::{BuildHasher, Hash};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// How many strings a column remembers the words of.
const RECENT_STRINGS: usize = 4093;

/// A file, or bytes that are at hand.
type Content<'a> = Result<&'a Path, Bytes>;

enum Trouble {
    Said(String),
    Limit(Limit),
}

impl<E: std::error::Error> From<E> for Trouble {
    fn from(error: E) -> Trouble {
        Trouble::Said(error.to_string())
    }
}

/// Handles on one file share its position, so each thread opens its own.
fn open(content: &Content<'_>) -> Result<Box<dyn FileReader>, Trouble> {
    Ok(match content {
        Ok(path) => Box::new(SerializedFileReader::new(std::fs::File::open(path)?)?),
        Err(bytes) => Box::new(SerializedFileReader::new(bytes.clone())?),
    })
}

struct Reader<'a> {
    content: Content<'a>,
    target: &'a Target<'a>,
    /// For each declared column, that of the file.
    sources: Vec<(usize, Meaning)>,
    /// The number of the first row of each row group, and then that of all rows.
    starts: Vec<usize>,
    has_rounded: Vec<AtomicBool>,
}

pub fn read(name: &str, content: Result<&Path, Vec<u8>>, target: &Target<'_>) -> Result<Loaded, Error> {
    // The decoders are not all proof against a damaged file.
    let read =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read_all(name, content.map_err(Bytes::from), target)));
    read.unwrap_or_else(|_| Err(Trouble::Said("it is damaged".to_owned()))).map_err(|trouble| match trouble {
        Trouble::Said(why) => Error::io(format!("cannot read {name}"))(std::io::Error::other(why)),
        Trouble::Limit(limit) => stopped(limit),
    })
}

fn read_all(name: &str, content: Content<'_>, target: &Target<'_>) -> Result<Loaded, Trouble> {
    let file = open(&content)?;
    let (metadata, mut sources) = (file.metadata(), Vec::new());
    let stored = metadata.file_metadata().schema_descr().columns();
    let names = Vec::from_iter(stored.iter().map(|own| own.path().parts()[0].as_str()));
    // What we write of rows without names goes by position.
    let is_numbered = names.len() == target.columns.len()
        && names.iter().zip(1..).all(|(name, number)| *name == format!("column{number}"));
    for (position, column) in target.columns.iter().enumerate() {
        let is_exact = names.contains(&column.name.as_str());
        let fits = |at: &usize| {
            if is_exact { names[*at] == column.name } else { names[*at].to_lowercase() == column.name.to_lowercase() }
        };
        let found = if is_numbered { vec![position] } else { Vec::from_iter((0..names.len()).filter(fits)) };
        let missing = || format!("it has no column `{}`: its columns are {:.500}", column.name, names.join(", "));
        let &first = found.first().ok_or_else(|| Trouble::Said(missing()))?;
        let unsuited =
            |what| format!("its column `{}` has {what}, and is declared as `{}`", column.name, column.kind.name());
        sources.push((first, meaning(&stored[first], column).map_err(|what| Trouble::Said(unsuited(what)))?));
        if found.len() > 1 {
            return Err(Trouble::Said(format!("it has the column `{}` twice", column.name)));
        }
    }
    let mut starts = vec![0];
    for group in metadata.row_groups() {
        starts.push(usize::try_from(group.num_rows())?.saturating_add(starts[starts.len() - 1]));
    }
    let has_rounded = sources.iter().map(|_| AtomicBool::new(false)).collect();
    let reader = Reader { content, target, sources, starts, has_rounded };
    let groups = reader.groups()?;

    // That is how PyArrow keeps an index of pandas that has no name.
    let is_other =
        |at: &usize| reader.sources.iter().all(|(own, _)| own != at) && !names[*at].starts_with("__index_level_");
    let others = Vec::from_iter((0..names.len()).filter(is_other).filter(|&at| stored[at].max_rep_level() == 0));
    let mut batches = Vec::from_iter(groups.into_iter().flatten());
    // Where a key tells the rows apart, or a whole column makes no difference, no count can be wrong.
    if !others.is_empty() && target.key.is_empty() && !target.ignored.contains(&true) {
        let all = Vec::from_iter(0..target.columns.len());
        if keys::may_repeat(&batches, &all, target.store) {
            reader.note_undeclared(&*file, &others, &batches)?;
        }
    }
    let mut digest = 0;
    if let Some((index, processes)) = target.share {
        digest = foldhash::quality::FixedState::default().hash_one(format!("{:?}", metadata.row_groups()));
        batches = batches.into_iter().skip(index).step_by(processes).collect();
    }
    let rounded = target.columns.iter().zip(&reader.has_rounded).filter(|(_, own)| own.load(Relaxed));
    let warning = |(column, _): (&crate::files::Column, _)| {
        let message = format!("the column `{}` has decimals with more digits than a float holds", column.name);
        Diagnostic::in_text(source::Diagnostic::warning(Span::default(), message), name, "", 0..0)
    };
    Ok(Loaded { batches, warnings: rounded.map(warning).collect(), digest })
}

impl Reader<'_> {
    /// The batches of each row group. The first trouble in the file is the one that is told.
    fn groups(&self) -> Result<Vec<Vec<Chunk>>, Trouble> {
        let (count, next) = (self.starts.len() - 1, AtomicUsize::new(0));
        let work = || -> Result<Vec<_>, Trouble> {
            let file = open(&self.content)?;
            let numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&group| group < count);
            Ok(numbers
                .map(|group| (group, self.group(&*file, group).inspect_err(|_| next.store(count, Relaxed))))
                .collect())
        };
        let mut groups = std::thread::scope(|scope| {
            let others = Vec::from_iter((1..self.target.threads.min(count)).map(|_| scope.spawn(work)));
            let mut groups = work()?;
            for other in others {
                groups.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
            }
            Ok::<_, Trouble>(groups)
        })?;
        groups.sort_by_key(|&(group, _)| group);
        groups.into_iter().map(|(_, batches)| batches).collect()
    }

    fn group(&self, file: &dyn FileReader, group: usize) -> Result<Vec<Chunk>, Trouble> {
        let (Target { columns, store, gauges, ignored, .. }, stored) = (*self.target, file.get_row_group(group)?);
        let mut readers = Vec::new();
        for ((column, &(source, meaning)), &is_ignored) in columns.iter().zip(&self.sources).zip(ignored) {
            let cells = Cells { column, meaning, store, has_rounded: false, recent: vec![None; RECENT_STRINGS] };
            readers.push((!is_ignored).then(|| stored.get_column_reader(source)).transpose()?.map(|own| (own, cells)));
        }
        let (mut batches, mut values) = (Vec::new(), vec![Vec::new(); columns.len()]);
        for first in (self.starts[group]..self.starts[group + 1]).step_by(BATCH_ROWS) {
            let rows = BATCH_ROWS.min(self.starts[group + 1] - first);
            for (at, (reader, values)) in readers.iter_mut().zip(&mut values).enumerate() {
                let Some((reader, cells)) = reader else { continue };
                let placed = |(row, why): BadCell| {
                    Trouble::Said(format!("row {}: the column `{}` {why}", first + row + 1, columns[at].name))
                };
                values.clear();
                cells.read(reader, rows, values).map_err(placed)?;
                self.has_rounded[at].fetch_or(cells.has_rounded, Relaxed);
                for (row, value) in values.iter_mut().enumerate().filter(|_| columns[at].souffle.is_some()) {
                    *value = cell_value(&store.component(*value, None), &columns[at], store)
                        .map_err(|why| placed((row, why)))?;
                }
            }
            batches.push(Chunk::of_columns(&values, rows, store));
            let memory = batches.len().is_multiple_of(32).then(|| gauges.memory_limit()).flatten();
            gauges
                .is_cancelled()
                .then_some(Limit::Cancelled)
                .or(memory)
                .map_or(Ok(()), |limit| Err(Trouble::Limit(limit)))?;
        }
        Ok(batches)
    }

    /// Reads the columns that are not declared, to tell how many rows differ only there.
    fn note_undeclared(&self, file: &dyn FileReader, others: &[usize], batches: &[Chunk]) -> Result<(), Trouble> {
        fn add<T: DataType>(reader: &mut ColumnReaderImpl<T>, hashers: &mut [RowHasher]) -> Result<(), BadCell> {
            let (rows, mut hashers) = (hashers.len(), hashers.iter_mut());
            decode(reader, rows)?.each(|cell| {
                hashers.next().into_iter().for_each(|own| cell.map(AsBytes::as_bytes).hash(own));
                Ok(())
            })
        }
        let (mut fingerprints, mut batches) = (Fingerprints::default(), batches.iter());
        for (group, bounds) in self.starts.windows(2).enumerate() {
            let stored = file.get_row_group(group)?;
            let mut readers = others.iter().map(|&at| stored.get_column_reader(at)).collect::<Result<Vec<_>, _>>()?;
            for batch in batches.by_ref().take((bounds[1] - bounds[0]).div_ceil(BATCH_ROWS)) {
                let hashers = &mut Vec::from_iter(batch.rows().map(|_| hasher()))[..];
                for reader in &mut readers {
                    let added = match reader {
                        ColumnReader::BoolColumnReader(own) => add(own, hashers),
                        ColumnReader::Int32ColumnReader(own) => add(own, hashers),
                        ColumnReader::Int64ColumnReader(own) => add(own, hashers),
                        ColumnReader::Int96ColumnReader(own) => add(own, hashers),
                        ColumnReader::FloatColumnReader(own) => add(own, hashers),
                        ColumnReader::DoubleColumnReader(own) => add(own, hashers),
                        ColumnReader::ByteArrayColumnReader(own) => add(own, hashers),
                        ColumnReader::FixedLenByteArrayColumnReader(own) => add(own, hashers),
                    };
                    added.map_err(|(_, why)| Trouble::Said(format!("a column {why}")))?;
                }
                for (row, others) in batch.rows().zip(hashers) {
                    let mut declared = hasher();
                    values(&batch.layout, row).map(Unboxed::bits).for_each(|bits| bits.hash(&mut declared));
                    fingerprints.add(&declared, others);
                }
            }
        }
        self.target.undeclared.absorb(fingerprints);
        Ok(())
    }
}
