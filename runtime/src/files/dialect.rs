//! What the first records of a delimited file show: its delimiter, its header, and how it spells values.

use super::cells::{self, Spelling};
use super::doubts;
use super::records::{Field, Records, Syntax};
use super::{Column, ColumnType};
use super::{Format, Remark};

/// How many records are looked at, and among how many of them a header may be.
pub const SAMPLE: usize = 200;
const MAX_TITLE_RECORDS: usize = 20;

#[derive(Clone)]
pub struct Dialect {
    pub syntax: Syntax,
    pub spelling: Spelling,
    /// For each declared column, the field that holds it.
    pub positions: Vec<usize>,
    /// The number of fields in a record.
    pub fields: usize,
    /// Where the rows start.
    pub start: usize,
    has_header: bool,
}

type Record<'a> = Vec<Field<'a>>;

impl Dialect {
    /// Whether the record is an empty row. Empty fields are cells where every column can be empty: in `.facts` they are
    /// empty strings, and in optional columns `'null`.
    pub fn is_blank(&self, record: &[Field<'_>], columns: &[Column]) -> bool {
        let is_string = |column: &Column| column.kind == ColumnType::String;
        let may_be_empty = |column: &Column| column.is_optional || !self.syntax.quoting && is_string(column);
        let are_cells = record.len() == self.fields && columns.iter().all(may_be_empty);
        let is_text =
            |field: &Field<'_>| field.quoted && columns.iter().all(|column| is_string(column) || column.is_optional);
        !are_cells && record.iter().all(|field| field.text.trim().is_empty() && !is_text(field))
    }

    /// Checks that the record has its fields. Empty ones after the last are what a spreadsheet leaves.
    pub fn check_width(&self, record: &[Field<'_>], columns: &[Column]) -> Result<(), Remark> {
        let needed = self.positions.iter().max().map_or(0, |last| last + 1);
        let extra = record.iter().skip(self.fields).find(|field| !field.text.trim().is_empty());
        if record.len() >= needed && extra.is_none() {
            return Ok(());
        }
        let (whole, names) = (
            record[0].range.start..record[record.len() - 1].range.end,
            columns.iter().map(|column| column.name.as_str()),
        );
        let expected =
            if self.has_header { "as in the header".to_owned() } else { names.collect::<Vec<_>>().join(", ") };
        let plural = if self.fields == 1 { "" } else { "s" };
        let remark = Remark::new(
            extra.map_or(whole, |field| field.range.clone()),
            format!("expected {} column{plural} ({expected}), found {}", self.fields, record.len()),
        );
        let missing = columns.iter().zip(&self.positions).find(|&(_, &position)| position >= record.len());
        Err(match missing {
            Some(_) if self.syntax.delimiter == b'\t' && record.iter().any(|field| field.text.trim().contains(' ')) => {
                remark.help("this line has spaces where tabs are expected between the columns")
            }
            Some(_) if self.syntax.delimiter == b'\t' && record[0].text.contains(',') => {
                remark.help("columns are separated by tabs here; for commas, name the file .csv")
            }
            Some((column, _)) => remark.help(format!("the column `{}` is missing", column.name)),
            None if self.syntax.quoting => remark.help(
                "put a field that holds the separator in quotes, or add a header so that other columns are ignored",
            ),
            None => remark,
        })
    }

    fn fits(&self, record: &[Field<'_>], columns: &[Column]) -> bool {
        let parses = |(column, &at): (&Column, &usize)| cells::parse(&record[at], at, column, self.spelling).is_ok();
        self.check_width(record, columns).is_ok() && columns.iter().zip(&self.positions).all(parses)
    }
}

fn normalized(name: &str) -> String {
    name.trim().to_lowercase().replace([' ', '-'], "_")
}

/// The fields that name each column.
fn naming(record: &[Field<'_>], columns: &[Column]) -> Vec<Vec<usize>> {
    let names: Vec<String> = record
        .iter()
        .map(|field| if field.text.len() < 1_000 { normalized(&field.text) } else { String::new() })
        .collect();
    // The header that we write names columns by position.
    if names.len() == columns.len()
        && !record[0].quoted
        && names.iter().zip(1..).all(|(name, number)| *name == format!("column{number}"))
    {
        return (0..columns.len()).map(|at| vec![at]).collect();
    }
    let named = |column: &Column| -> Vec<usize> {
        let exact: Vec<usize> = (0..record.len()).filter(|&at| record[at].text.trim() == column.name).collect();
        if exact.is_empty() {
            (0..names.len()).filter(|&at| names[at] == normalized(&column.name)).collect()
        } else {
            exact
        }
    };
    columns.iter().map(named).collect()
}

/// One way to read the file, with its first rows.
struct Reading<'a> {
    dialect: Dialect,
    rows: Vec<Record<'a>>,
    warning: Option<Remark>,
    /// Whether a record could not be read at all, as with a quote that is never closed.
    is_broken: bool,
}

impl Reading<'_> {
    fn fits_throughout(&self, columns: &[Column]) -> bool {
        let fits = |row: &Record<'_>| row.len() == self.dialect.fields && self.dialect.fits(row, columns);
        !self.is_broken && !self.rows.is_empty() && self.rows.iter().all(fits)
    }
}

/// What the name of a file, and its user, say of it.
#[derive(Clone, Copy)]
pub struct Told {
    pub format: Format,
    /// Whether the format is only what the first line suggests.
    pub is_guessed: bool,
    /// Whether the first row is a header, whatever its names.
    pub has_header: bool,
}

fn reading<'a>(
    text: &'a str,
    start: usize,
    syntax: Syntax,
    Told { format, has_header, .. }: Told,
    columns: &[Column],
) -> Result<Reading<'a>, Remark> {
    let spelling = Spelling { guards_formulas: format != Format::Facts, ..Spelling::default() };
    let mut dialect = Dialect {
        syntax,
        spelling,
        positions: (0..columns.len()).collect(),
        fields: columns.len(),
        start,
        has_header: false,
    };
    let (mut records, mut rows, mut ends, mut record) =
        (Records::new(text, start, syntax), Vec::new(), Vec::new(), Vec::new());
    let mut is_broken = false;
    while rows.len() < SAMPLE && records.next(&mut record).inspect_err(|_| is_broken = true).unwrap_or(false) {
        if !dialect.is_blank(&record, columns) {
            rows.push(std::mem::take(&mut record));
            ends.push(records.at);
        }
    }
    let is_header = |record: &Record<'_>| naming(record, columns).iter().all(|fields| !fields.is_empty());
    let header = rows.iter().take(MAX_TITLE_RECORDS).position(is_header);
    // What stands above a header is a title, unless it could be rows.
    let is_title = |record: &Record<'_>| {
        let filled = record.iter().filter(|field| !field.text.trim().is_empty()).count();
        let strings = columns.iter().all(|column| column.kind == ColumnType::String);
        if strings { filled < columns.len() } else { !dialect.fits(record, columns) && filled < columns.len().max(2) }
    };
    let header = header.filter(|&at| {
        rows[..at].iter().all(is_title) && (format != Format::Facts || !dialect.fits(&rows[at], columns))
    });
    let mut warning = None;
    if let Some(at) = header {
        let named = naming(&rows[at], columns);
        if let Some((column, fields)) = columns.iter().zip(&named).find(|(_, fields)| fields.len() > 1) {
            return Err(Remark::new(
                rows[at][fields[1]].range.clone(),
                format!("the header names the column `{}` twice", column.name),
            ));
        }
        warning = rows[..at].iter().find(|title| dialect.fits(title, columns)).map(|title| {
            Remark::new(title[0].range.clone(), "this line stands above the header, and is skipped as a title")
        });
        (dialect.positions, dialect.fields) = (named.iter().map(|fields| fields[0]).collect(), rows[at].len());
        (dialect.start, dialect.has_header) = (ends[at], true);
    }
    let by_position = header.is_none() && has_header && format != Format::Facts && !rows.is_empty();
    if by_position {
        dialect.start = ends[0];
    }
    let header = header.or(by_position.then_some(0));
    let later_fields =
        || rows.iter().skip(header.unwrap_or(0)).flat_map(|record| record.iter().skip(1)).filter(|field| !field.quoted);
    dialect.spelling.padded = format == Format::Csv
        && later_fields().next().is_some()
        && later_fields().all(|field| field.text.starts_with(' '));
    rows.drain(..header.map_or(0, |at| at + 1));
    let floats = || {
        let positions = columns.iter().zip(&dialect.positions).filter(|(column, _)| column.kind == ColumnType::Float);
        positions.flat_map(|(_, &at)| rows.iter().filter_map(move |record| Some(record.get(at)?.text.trim())))
    };
    let shows = |mark: char| floats().any(|number| number.contains(mark) && !cells::looks_grouped(number, mark));
    dialect.spelling.decimal_comma =
        shows(',') || syntax.delimiter == b';' && !shows('.') && floats().any(|number| number.contains(','));
    dialect.spelling.doubtful_point = syntax.delimiter == b';' && !shows('.');
    Ok(Reading { dialect, rows, warning, is_broken })
}

pub(super) fn detect(
    text: &str,
    told: Told,
    columns: &[Column],
    warnings: &mut Vec<Remark>,
) -> Result<Dialect, Remark> {
    let format = told.format;
    // A timestamp may have a space in it.
    let numeric = columns.iter().all(|column| !matches!(column.kind, ColumnType::String | ColumnType::Timestamp));
    let (mut start, mut delimiters) = match format {
        Format::Csv => (0, vec![b',', b';', b'\t', b'|']),
        Format::Tsv => (0, vec![b'\t', b';', b',']),
        _ => (0, vec![b'\t']),
    };
    delimiters.extend((numeric && columns.len() > 1).then_some(b' '));
    if let [b's', b'e', b'p', b'=', delimiter @ (b',' | b';' | b'\t' | b'|'), b'\r' | b'\n', ..] = text.as_bytes()
        && format != Format::Facts
    {
        (start, delimiters) = (5, vec![*delimiter]);
    }
    let read =
        |delimiter: u8| reading(text, start, Syntax { delimiter, quoting: format != Format::Facts }, told, columns);
    let mut readings = delimiters.into_iter().map(read).collect::<Result<Vec<_>, _>>()?;
    if columns.len() == 1 {
        // With one column, only a header can show another delimiter: `1,5` may as well be a row of two.
        let alone = readings[0].dialect.has_header && readings[0].dialect.fields == 1;
        let keeps =
            |reading: &Reading<'_>| reading.dialect.has_header && (reading.dialect.fields > 1 || alone && numeric);
        let own = readings[0].dialect.syntax;
        readings.retain(|reading| reading.dialect.syntax == own || keeps(reading));
    }
    let score = |reading: &Reading<'_>| {
        let (dialect, fitting) =
            (&reading.dialect, reading.rows.iter().filter(|row| reading.dialect.fits(row, columns)).count());
        let widths = reading.rows.iter().filter(|row| row.len() == dialect.fields).count();
        // `a;1,5` also reads as `a;1` and `5`, which is far less likely.
        let semicolons = dialect.syntax.delimiter == b';' && dialect.spelling.decimal_comma;
        // A tab on every line is seldom text, and Soufflé names its tab-separated files `.csv`.
        let tabs = dialect.syntax.delimiter == b'\t' && fitting == reading.rows.len() && fitting > 0;
        (
            dialect.has_header,
            fitting * 100 / reading.rows.len().max(1),
            widths * 100 / reading.rows.len().max(1),
            tabs,
            semicolons,
        )
    };
    let best = (0..readings.len()).rev().max_by_key(|&at| score(&readings[at])).expect("a format has a delimiter");
    let mut chosen = readings.remove(best);
    let may_be_facts = (format == Format::Csv || told.is_guessed) && !told.has_header && start == 0;
    if may_be_facts && !chosen.dialect.has_header && columns.len() > 1 {
        let syntax = Syntax { delimiter: b'\t', quoting: false };
        let verbatim = reading(text, start, syntax, Told { format: Format::Facts, ..told }, columns)?;
        let is_tabbed = chosen.dialect.syntax.delimiter == b'\t';
        if verbatim.fits_throughout(columns) && is_tabbed && chosen.fits_throughout(columns) {
            warnings.extend(doubts::quoting(text, columns));
        } else if verbatim.fits_throughout(columns) && !chosen.fits_throughout(columns) {
            chosen = verbatim;
        }
    }
    let Reading { dialect, rows, warning, .. } = chosen;
    warnings.extend(warning);
    if format == Format::Facts {
        warnings.extend(doubts::empty_line(text, columns));
    } else if let Some(first) = rows.first().filter(|_| !dialect.has_header) {
        let is_sure = dialect.spelling.decimal_comma || format == Format::Tsv && !told.is_guessed;
        let rival = readings.iter().find(|other| !is_sure && other.fits_throughout(columns));
        warnings.extend(rival.map(|other| doubts::delimiter(first, dialect.syntax, other.dialect.syntax)));
        if !told.has_header {
            check_header(first, &dialect, columns, warnings)?;
        }
    }
    Ok(dialect)
}

/// Speaks up about a first row that seems meant as a header, and is none.
fn check_header(
    first: &[Field<'_>],
    dialect: &Dialect,
    columns: &[Column],
    warnings: &mut Vec<Remark>,
) -> Result<(), Remark> {
    let (named, range) = (naming(first, columns), first[0].range.start..first[first.len() - 1].range.end);
    let Some((missing, _)) = columns.iter().zip(&named).find(|(_, fields)| fields.is_empty()) else { return Ok(()) };
    let (partly, fits) = (named.iter().any(|fields| !fields.is_empty()), dialect.fits(first, columns));
    let wordy =
        first.len() >= columns.len() && first.iter().all(|field| field.text.trim().starts_with(char::is_alphabetic));
    let help = format!(
        "a header must name every column ({}); to take the columns by position, pass --input-header",
        columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ")
    );
    if fits && partly {
        warnings.push(
            Remark::new(
                range,
                format!("this line is read as a row: as a header it lacks the column `{}`", missing.name),
            )
            .help(help),
        );
    } else if !fits && (partly || wordy && columns.iter().any(|column| column.kind != ColumnType::String)) {
        return Err(Remark::new(
            range,
            format!("this line is no row, and as a header it lacks the column `{}`", missing.name),
        )
        .help(help));
    }
    Ok(())
}
