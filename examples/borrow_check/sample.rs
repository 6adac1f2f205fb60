// The function behind the facts in `sample`, with one mistake of each kind:
//
//   ./extract.py --edition 2021 --allow-errors sample sample.rs

pub struct Token;

pub fn mistaken<'a, 'b>(given: &'a i32, token: Token) -> (&'b i32, i32, Token, Token) {
    let mut count = 0;
    let seen = &count;
    count = 1;
    (given, *seen, token, token)
}
