//! `--profile`.

use crate::arguments::Detail;
use crate::failure::{Failure, say};
use lamvee::{Engine, Explain, LineCost};
use std::time::Duration;

const TOP: usize = 10;
/// A program with no more lines that did work is shown in full anyway.
const FEW_LINES: usize = 40;

pub fn print(engine: &Engine, detail: Detail) -> Result<(), Failure> {
    let lines = engine.profile()?;
    let (top, rest) = lines.split_at(TOP.min(lines.len()));
    say(format!("{:>10}  {:>12}  {:>12}  rule", "time", "facts", "rows"));
    for line in top {
        say(described(line));
        line.remarks.iter().for_each(|remark| say(format!("{:42}{remark}", "")));
    }
    if detail == Detail::Full || lines.len() <= FEW_LINES {
        rest.iter().for_each(|line| say(described(line)));
        say(format!("\n{}", engine.explain(Explain::Text)?.trim_end()));
    } else {
        let (facts, rows) = (rest.iter().map(|line| line.facts).sum(), rest.iter().map(|line| line.rows).sum());
        let figures = figures(rest.iter().map(|line| line.time).sum(), facts, rows);
        say(format!("{figures}  {} other lines: --profile=full shows them, and the plan", rest.len()));
    }
    Ok(())
}

fn figures(time: Duration, facts: u64, rows: u64) -> String {
    format!("{:>7.1} ms  {facts:>12}  {rows:>12}", time.as_secs_f64() * 1e3)
}

fn described(LineCost { file, line, text, name, time, facts, rows, .. }: &LineCost) -> String {
    let figures = figures(*time, *facts, *rows);
    match line {
        0 => format!("{figures}  (rules that all cells share)"),
        _ => format!("{figures}  {name}, {file}:{line}  {}", text.trim()),
    }
}
