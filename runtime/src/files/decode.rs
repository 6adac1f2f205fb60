//! Bytes to text: the one place that knows of byte-order marks and code pages.

use super::Remark;
use crate::base::Diagnostic;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use lamvee_compiler::source::Severity;
use std::borrow::Cow;

/// Python's names, without their marks, that are no label of the Encoding Standard.
const OTHER_NAMES: &[(&str, &[&str])] = &[
    ("utf-8", &["utf8sig", "u8", "utf", "cp65001"]),
    ("utf-16le", &["utf16", "u16", "utf16le"]),
    ("utf-16be", &["utf16be"]),
    ("windows-1252", &["latin", "8859"]),
    ("windows-874", &["cp874", "tis620"]),
    ("shift_jis", &["cp932", "932", "mskanji", "shiftjis"]),
    ("euc-jp", &["eucjp", "ujis"]),
    ("iso-2022-jp", &["iso2022jp"]),
    ("euc-kr", &["euckr", "cp949", "949", "ms949", "uhc"]),
    ("gbk", &["cp936", "936", "ms936", "euccn"]),
    ("big5", &["cp950", "950", "ms950", "big5hkscs"]),
    ("macintosh", &["macroman"]),
    ("x-mac-cyrillic", &["maccyrillic"]),
    ("iso-8859-13", &["latin7", "l7"]),
    ("iso-8859-14", &["latin8", "l8"]),
    ("iso-8859-15", &["latin9"]),
    ("iso-8859-16", &["latin10", "l10", "iso885916"]),
];

/// By a label of the Encoding Standard, or as Python spells it: `latin_1`, `utf-8-sig`, `cp932`.
pub(super) fn encoding_named(name: &str) -> Option<&'static Encoding> {
    let name = name.trim().to_lowercase();
    let bare = name.replace(['-', '_', ' '], "");
    let other = OTHER_NAMES.iter().find(|(_, names)| names.contains(&bare.as_str())).map(|&(label, _)| label);
    let dashed = name.replace(['_', ' '], "-");
    [&name, &dashed, &bare, other.unwrap_or_default()].iter().find_map(|label| Encoding::for_label(label.as_bytes()))
}

/// The encoding that the bytes themselves show, and the length of their mark.
fn marked(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    // UTF-16 without a mark still has a zero in every digit, separator and line end, all on one side.
    let sample = &bytes[..bytes.len().min(4096)];
    let zeros = |side: usize| sample.iter().skip(side).step_by(2).filter(|&&byte| byte == 0).count();
    let lopsided = |side: usize| {
        zeros(side) * 16 >= sample.len().max(1) && zeros(1 - side) * 4 < zeros(side) && bytes.len().is_multiple_of(2)
    };
    // A line end of one byte is not UTF-16.
    let ends_narrow = matches!(bytes, [.., 1..=255, b'\n']);
    Encoding::for_bom(bytes).or_else(|| {
        [(UTF_16BE, 0), (UTF_16LE, 1)]
            .into_iter()
            .find(|&(_, side)| lopsided(side) && !ends_narrow)
            .map(|(encoding, _)| (encoding, 0))
    })
}

fn strictly<'a>(
    bytes: &'a [u8],
    encoding: &'static Encoding,
    name: &str,
    help: &str,
) -> Result<Cow<'a, str>, Diagnostic> {
    encoding.decode_without_bom_handling_and_without_replacement(bytes).ok_or_else(|| {
        let text = encoding.decode_without_bom_handling(bytes).0;
        let at = if encoding == UTF_8 { Encoding::utf8_valid_up_to(bytes) } else { text.find('\u{fffd}').unwrap_or(0) };
        Remark::new(at..at + 3, format!("this is not valid {}", encoding.name())).help(help).locate(
            Severity::Error,
            name,
            &text,
        )
    })
}

/// The text of a program.
pub fn decode_source<'a>(bytes: &'a [u8], name: &str) -> Result<Cow<'a, str>, Diagnostic> {
    let (encoding, mark) = marked(bytes).unwrap_or((UTF_8, 0));
    strictly(&bytes[mark..], encoding, name, "save the program as UTF-8")
}

/// The text of a data file. One of a Soufflé program `is_bytes`, unless an encoding is stated or marked.
pub(super) fn decode<'a>(
    bytes: &'a [u8],
    stated: Option<&'static Encoding>,
    is_bytes: bool,
    name: &str,
    warnings: &mut Vec<Remark>,
) -> Result<Cow<'a, str>, Diagnostic> {
    let foreign = [
        (&b"PK\x03\x04"[..], "a zip file or a workbook"),
        (b"\x1f\x8b", "compressed with gzip more than once"),
        (b"\xd0\xcf\x11\xe0", "a workbook"),
        (b"\xff\xfe\0\0", "UTF-32"),
        (b"\0\0\xfe\xff", "UTF-32"),
    ];
    if let Some((_, what)) = foreign.iter().find(|(magic, _)| bytes.starts_with(magic) && bytes.contains(&0)) {
        return Err(Remark::new(0..0, format!("this file is {what}")).help("save it as plain UTF-8 text").locate(
            Severity::Error,
            name,
            "",
        ));
    }
    // Text in a code page is almost never valid UTF-8, and one flag speaks for all the files of a run.
    if let Some(stated) = stated.filter(|&stated| stated != UTF_8 && stated.is_ascii_compatible() && !bytes.is_ascii())
        && marked(bytes).is_none()
        && let Ok(text) = str::from_utf8(bytes)
    {
        let at = Encoding::ascii_valid_up_to(bytes);
        let message = format!("this file is valid UTF-8, and is read as that and not as {}", stated.name());
        warnings.push(Remark::new(at..at + 2, message).help("if this looks wrong, convert the file to UTF-8 first"));
        return Ok(text.into());
    }
    if let Some((encoding, mark)) = marked(bytes).or(stated.map(|encoding| (encoding, 0))) {
        return strictly(&bytes[mark..], encoding, name, "the file may be damaged, or in another encoding");
    }
    if is_bytes {
        return Ok(crate::words::bytes::to_text(bytes));
    }
    let help = "save the file as UTF-8, or name its encoding with --encoding";
    strictly(bytes, UTF_8, name, help).or_else(|error| {
        // Text in a code page is almost never valid UTF-8 anywhere, so a file that is partly valid is a damaged one.
        if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) || bytes.contains(&0) {
            return Err(error);
        }
        let at = Encoding::ascii_valid_up_to(bytes);
        warnings.push(
            Remark::new(at..at + 2, "this file is not UTF-8, and is read as Windows-1252")
                .help(format!("if this looks wrong, {help}")),
        );
        Ok(WINDOWS_1252.decode_without_bom_handling(bytes).0)
    })
}

/// The text, if the bytes are UTF-8 as they stand.
pub(super) fn plain(bytes: &[u8]) -> Option<&str> {
    match UTF_8.decode_without_bom_handling_and_without_replacement(bytes)? {
        Cow::Borrowed(text) => Some(text),
        Cow::Owned(_) => None,
    }
}

/// Whether the start of a file shows no other encoding or format.
pub(super) fn is_unmarked(start: &str) -> bool {
    !start.starts_with('\u{feff}') && !start.contains('\0')
}
