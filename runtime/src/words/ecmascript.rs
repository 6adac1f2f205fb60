//! The patterns of Soufflé's `match`: those of C++'s `std::regex`, which is ECMAScript's syntax on bytes.
//!
//! A pattern is spelled anew for `fancy-regex`, with every literal as a number, so that nothing else is special: `\<`
//! is `<`, and `[^[]` is any byte but `[`. It then runs on text that has a [character for each byte](bytes::spread).

use super::bytes;
use fancy_regex::Regex;
use hashbrown::HashMap;
use std::cell::RefCell;

/// How many compiled patterns a thread keeps.
const KEPT_PATTERNS: usize = 256;

thread_local! {
    static PATTERNS: RefCell<HashMap<String, Option<Regex>>> = RefCell::default();
}

/// `None` if the pattern is not valid, or has backtracked beyond all reason.
pub fn is_match(pattern: &str, text: &str) -> Option<bool> {
    PATTERNS.with_borrow_mut(|known| {
        if known.len() > KEPT_PATTERNS {
            known.clear();
        }
        let compile = || Regex::new(&format!(r"\A(?:{})\z", translate(&bytes::from_text(pattern))?)).ok();
        known.entry_ref(pattern).or_insert_with(compile).as_ref()?.is_match(&*bytes::spread(text)).ok()
    })
}

/// What can stand in a class.
enum Member {
    Byte(u8),
    Class(String),
}

impl Member {
    fn spelled(self) -> String {
        match self {
            Member::Byte(byte) => bytes::spread_range(byte, byte),
            Member::Class(class) => class,
        }
    }
}

fn eat(rest: &mut &[u8], prefix: &[u8]) -> bool {
    rest.strip_prefix(prefix).map(|after| *rest = after).is_some()
}

fn until<'a>(rest: &mut &'a [u8], end: &[u8]) -> Option<&'a str> {
    let taken = rest.split_off(..memchr::memmem::find(rest, end)?)?;
    *rest = &rest[end.len()..];
    str::from_utf8(taken).ok()
}

fn translate(mut rest: &[u8]) -> Option<String> {
    let rest = &mut rest;
    let mut out = String::new();
    // Where each open group starts, and where what may be repeated next does.
    let mut groups = Vec::new();
    let mut atom = None;
    let mut is_repeated = false;
    while let Some(&byte) = rest.split_off_first() {
        let start = out.len();
        if let b'*' | b'+' | b'?' | b'{' = byte {
            // C++ lets a repetition be repeated.
            if std::mem::replace(&mut is_repeated, true) {
                out.insert_str(atom?, "(?:");
                out.push(')');
            }
            atom?;
            out += &if byte == b'{' { counts(until(rest, b"}")?)? } else { char::from(byte).to_string() };
            out.extend(eat(rest, b"?").then_some('?'));
            continue;
        }
        (atom, is_repeated) = (Some(start), false);
        match byte {
            b'(' => {
                let kind = ["?:", "?=", "?!"].into_iter().find(|kind| eat(rest, kind.as_bytes()));
                out.extend(["(", kind.unwrap_or_default()]);
                groups.extend(atom.take());
            }
            b')' => {
                atom = Some(groups.pop()?);
                out.push(')');
            }
            b'^' | b'$' | b'|' => {
                atom = None;
                out.push(byte.into());
            }
            b'.' => out += r"[^\n\r]",
            b'[' => out += &class(rest)?,
            b'\\' if let Some(edge @ (b'b' | b'B')) = rest.first() => {
                atom = None;
                out.extend(['\\', char::from(*edge)]);
                *rest = &rest[1..];
            }
            b'\\' if let Some(b'1'..=b'9') = rest.first() => {
                let digits = rest.split_off(..rest.iter().take_while(|byte| byte.is_ascii_digit()).count())?;
                out += &format!(r"(?:\{})", str::from_utf8(digits).ok()?);
            }
            b'\\' => out += &format!("[{}]", escape(rest)?.spelled()),
            _ => out += &format!("[{}]", Member::Byte(byte).spelled()),
        }
    }
    groups.is_empty().then_some(out)
}

/// From what stands between braces.
fn counts(inside: &str) -> Option<String> {
    let (least, most) = inside.split_once(',').unwrap_or((inside, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let ascends = most.is_empty() || least.parse::<u32>().ok()? <= most.parse().ok()?;
    (!least.is_empty() && is_digits(least) && is_digits(most) && ascends).then(|| format!("{{{inside}}}"))
}

/// After a backslash.
fn escape(rest: &mut &[u8]) -> Option<Member> {
    let letter = *rest.split_off_first()?;
    let mut hexadecimal = |digits: usize| u16::from_str_radix(str::from_utf8(rest.split_off(..digits)?).ok()?, 16).ok();
    Some(Member::Byte(match letter {
        b'd' | b's' | b'w' => return named_class(&char::from(letter).to_string(), ""),
        b'D' | b'S' | b'W' => return named_class(&char::from(letter).to_lowercase().to_string(), "^"),
        b'0' => 0,
        b'b' => 8,
        b't' => b'\t',
        b'n' => b'\n',
        b'v' => 11,
        b'f' => 12,
        b'r' => b'\r',
        b'x' => hexadecimal(2)? as u8,
        b'u' => hexadecimal(4)? as u8,
        b'c' => *rest.split_off_first()? % 32,
        other => other,
    }))
}

fn named_class(name: &str, negation: &str) -> Option<Member> {
    let name = match name {
        "d" => "digit",
        "s" => "space",
        "w" => "word",
        "alnum" | "alpha" | "blank" | "cntrl" | "digit" | "graph" | "lower" | "print" | "punct" | "space" | "upper"
        | "xdigit" => name,
        _ => return None,
    };
    Some(Member::Class(format!("[:{negation}{name}:]")))
}

/// After an opening bracket.
fn class(rest: &mut &[u8]) -> Option<String> {
    let is_negated = eat(rest, b"^");
    let mut members = String::new();
    while !eat(rest, b"]") {
        let first = member(rest)?;
        if rest.get(1) == Some(&b']') || !eat(rest, b"-") {
            members += &first.spelled();
            continue;
        }
        let (Member::Byte(first), Member::Byte(last)) = (first, member(rest)?) else { return None };
        members += &Some(bytes::spread_range(first, last)).filter(|_| first <= last)?;
    }
    Some(match (members.is_empty(), is_negated) {
        (true, true) => r"(?s:.)".to_owned(),
        (true, false) => r"[a&&b]".to_owned(),
        (false, true) => format!("[^{members}]"),
        (false, false) => format!("[{members}]"),
    })
}

fn member(rest: &mut &[u8]) -> Option<Member> {
    let single = |name: &str| <[u8; 1]>::try_from(name.as_bytes()).ok().map(|[byte]| byte);
    match *rest.split_off_first()? {
        b'\\' => escape(rest),
        b'[' if eat(rest, b":") => named_class(until(rest, b":]")?, ""),
        b'[' if eat(rest, b".") => single(until(rest, b".]")?).map(Member::Byte),
        b'[' if eat(rest, b"=") => {
            let byte = single(until(rest, b"=]")?)?;
            let cases = [byte.to_ascii_lowercase(), byte.to_ascii_uppercase()];
            Some(Member::Class(cases.map(|case| Member::Byte(case).spelled()).concat()))
        }
        byte => Some(Member::Byte(byte)),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn patterns_mean_what_they_do_in_cpp() {
        let texts = ["a", "aa", "ab", "A", "p", "]", "[", "-", "&", "<", "é", "\n"];
        for (pattern, expected) in [
            (r"\<|\]|]", "] <"),
            (r"[^[a-z\n]", "A ] - & <"),
            (r"\w{1,255}", "a aa ab A p"),
            (r"..", "aa ab é"),
            (r"\W\W|[é]", "é"),
            (r"[é]+", "é"),
            (r"(a)\1", "aa"),
            (r"(?=a)..", "aa ab"),
            (r"(?!a)[[:alpha:]]", "A p"),
            (r"a**", "a aa"),
            (r"a{1}{2}", "aa"),
            (r"a*+a", "a aa"),
            (r"[a&&b]", "a &"),
            (r"[\w-]", "a A p -"),
            (r"[+--]", "-"),
            (r"[]|[]a]", ""),
            (r"[^]", "a A p ] [ - & < \n"),
            (r"\p|\A|\x3c", "A p <"),
            (r"[[=a=]]\b", "a A"),
        ] {
            let matching = texts.into_iter().filter(|text| super::is_match(pattern, text).expect(pattern));
            assert_eq!(Vec::from_iter(matching).join(" "), expected, "{pattern}");
        }
        for invalid in ["(?i)a", r"[a-\w]", "^*a", "a{", "a{,2}", "a{2,1}", "a)|(b", "(", "[a", "\\", "*", r"\2"] {
            assert_eq!(super::is_match(invalid, "a"), None, "{invalid}");
        }
    }
}
