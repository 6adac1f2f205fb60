//! A program with the generators of each comprehension in another order.

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

/// Comprehensions must not nest, nor bind with `let`. The tests of each go to its end.
pub fn shuffled(program: &str, dice: &mut SmallRng) -> String {
    let code: Vec<&str> = program.lines().filter(|line| !line.starts_with("--")).collect();
    let code = code.join("\n");
    let (mut result, mut rest) = (String::new(), code.as_str());
    while let Some((before, body)) = rest.split_once(" | ") {
        let (mut qualifiers, after) = qualifiers(body);
        qualifiers.shuffle(dice);
        qualifiers.sort_by_key(|qualifier| !qualifier.contains(" in "));
        result += &format!("{before} | {} ", qualifiers.join(", "));
        rest = after;
    }
    result + rest
}

/// Splits a body at its own commas. Also gives the text from its closing brace on.
fn qualifiers(body: &str) -> (Vec<&str>, &str) {
    let (mut found, mut start, mut depth, mut is_quoted) = (Vec::new(), 0, 0, false);
    for (at, character) in body.char_indices() {
        match character {
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            ',' | '}' if depth == 0 => {
                found.push(body[start..at].trim());
                start = at + 1;
                if character == '}' {
                    return (found, &body[at..]);
                }
            }
            '(' | '{' => depth += 1,
            ')' | '}' => depth -= 1,
            _ => {}
        }
    }
    panic!("a comprehension does not end")
}
