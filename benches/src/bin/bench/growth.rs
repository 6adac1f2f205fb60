//! Datafun's workloads at doubling sizes, beside the reference interpreter, which recomputes at each step.

use crate::measure::{once, side_by_side};
use crate::plot::{Panel, Points, svg};
use crate::{Bench, benches, count, heading, lamvee, program, row, sibling};

/// A curve ends at its first point above this many seconds.
const LONGEST: f64 = 1.0;

/// The slope of the last three points, by least squares on logarithmic axes.
fn exponent(points: &Points) -> f64 {
    let logs: Vec<[f64; 2]> = points.iter().rev().take(3).map(|point| point.map(f64::ln)).collect();
    let [x, y] = [0, 1].map(|axis| logs.iter().map(|point| point[axis]).sum::<f64>() / logs.len() as f64);
    logs.iter().map(|p| (p[0] - x) * (p[1] - y)).sum::<f64>() / logs.iter().map(|p| (p[0] - x).powi(2)).sum::<f64>()
}

fn curve(mut seconds_at: impl FnMut(f64) -> f64) -> Points {
    let mut points = Points::new();
    while points.last().is_none_or(|[_, seconds]| *seconds < LONGEST) {
        let size = f64::from(8 << points.len());
        points.push([size, seconds_at(size)]);
    }
    points
}

pub fn run(bench: &Bench) {
    heading(&["workload", "Lamvee's exponent", "up to size", "the reference's exponent", "up to size"]);
    let mut panels = Vec::new();
    for (title, name, input) in [
        ("closure of a line", "tc_generic", "tc_line"),
        ("all matches of /a*/", "regex", "text"),
        ("CYK parsing", "cyk", "text"),
        ("reaching definitions", "reaching_definitions", "control_flow"),
    ] {
        if !bench.wants(title) {
            continue;
        }
        let folder = |size: f64| bench.input(input, size / 3e3);
        let engine = curve(|size| side_by_side(bench.runs, [count(name, &folder(size), 2)])[0].seconds);
        let reference = curve(|size| {
            let measured = once(sibling("reference").arg(program(name)).arg(folder(size)));
            let own = once(lamvee("run", &program(name)).arg("-F").arg(folder(size)));
            assert!(measured.output == own.output, "{name} at {size}: the outputs differ");
            measured.seconds
        });
        let cells = [&engine, &reference]
            .map(|points| [format!("{:.1}", exponent(points)), points[points.len() - 1][0].to_string()]);
        row(&[&[title.to_owned()], cells.as_flattened()].concat());
        panels.push(Panel { title, engine, reference });
    }
    std::fs::write(benches().join("target/growth.svg"), svg(&panels)).expect("a new file");
    println!("\nThe plot is in benches/target/growth.svg.");
}
