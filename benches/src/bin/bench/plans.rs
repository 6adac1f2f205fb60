//! No plan is a catastrophe: demand, joins in any written order, rows that come late, large programs, and memory.

use crate::measure::{finish, median, side_by_side, spawn};
use crate::server::lines_of;
use crate::shuffle::shuffled;
use crate::{Bench, benches, count, heading, lamvee, program, row, souffle};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use std::fs::File;
use std::io::Write;
use std::time::Instant;

const CONTEXTS: &str = "shared_context";
const SHUFFLES: usize = 6;

pub fn run(bench: &Bench) {
    heading(&["program", "cost", "beside", "its cost", "ratio of times"]);
    demand(bench);
    if bench.wants(CONTEXTS) {
        orders(bench);
        late_rows(bench);
    }
    large_recursion(bench);
    memory(bench);
}

fn demand(bench: &Bench) {
    for name in ["one_source", "one_source.dl"].into_iter().filter(|name| bench.wants(name)) {
        let [own, search] =
            side_by_side(bench.runs, [name, "reach"].map(|name| count(name, &bench.input("reach", 1.0), 2)));
        assert_eq!(own.size(), search.size(), "{name}: the sizes differ");
        row(&[
            name.to_owned(),
            own.cell(),
            "reach".to_owned(),
            search.cell(),
            bench.at_most(own.seconds / search.seconds, 2.0),
        ]);
    }
}

fn orders(bench: &Bench) {
    let (text, folder) = (std::fs::read_to_string(program(CONTEXTS)).expect("the program"), bench.input(CONTEXTS, 1.0));
    let (mut dice, file) = (SmallRng::seed_from_u64(bench.seed), benches().join("target/shuffled.lv"));
    let measure = |_| {
        std::fs::write(&file, shuffled(&text, &mut dice)).expect("room on the disk");
        let mut twin = lamvee("run", &file);
        twin.arg("-F").arg(&folder).args(["--count", "-j", "2"]);
        let [twin] = side_by_side(bench.runs, [twin]);
        twin
    };
    let mut twins = Vec::from_iter((0..SHUFFLES).map(measure));
    assert!(twins.iter().all(|twin| twin.output == twins[0].output), "the sizes differ between orders");
    twins.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let (best, worst) = (&twins[0], &twins[SHUFFLES - 1]);
    let ratio = bench.at_most(worst.seconds / best.seconds, 2.0);
    row(&[format!("{CONTEXTS}, the slowest order"), worst.cell(), "the quickest".to_owned(), best.cell(), ratio]);
}

/// Each input comes in a commit of its own, or all in one.
fn late_rows(bench: &Bench) {
    let folder = bench.input(CONTEXTS, 1.0);
    let requests = [("late", "{\"commit\": true}\n"), ("early", "")].map(|(kind, between)| {
        let path = folder.with_extension(kind);
        let mut file = File::create(&path).expect("a new file");
        for name in ["alloc", "store", "load"] {
            let rows = Vec::from_iter(lines_of(&folder, name).map(|line| format!("[{}]", line.replace('\t', ","))));
            writeln!(file, "{{\"insert\": \"{name}\", \"rows\": [{}]}}\n{between}", rows.join(","))
                .expect("room on the disk");
        }
        writeln!(file, "{{\"commit\": true}}").expect("room on the disk");
        path
    });
    for flags in [&[][..], &["--retractable"]] {
        let mut runs = [Vec::new(), Vec::new()];
        for (requests, turn) in requests.iter().zip(0..2).cycle().take(2 * bench.runs) {
            let (mut stream, start) = (lamvee("stream", &program(CONTEXTS)), Instant::now());
            stream.args(flags).args(["-j", "2"]).stdin(File::open(requests).expect("the requests"));
            runs[turn].push(finish(spawn(&mut stream), start));
        }
        let [late, early] = runs.map(|runs| median(&runs));
        let name = format!("{CONTEXTS}, late rows {}", flags.join(" "));
        row(&[
            name,
            late.cell(),
            "all at once".to_owned(),
            early.cell(),
            bench.at_most(late.seconds / early.seconds, 3.0),
        ]);
    }
}

fn large_recursion(bench: &Bench) {
    if !bench.wants("ring") {
        return;
    }
    let ring = |size: usize| {
        let link =
            |n: usize| format!(".decl r{n}(a: number, b: number)\nr{n}(a, c) :- r{}(a, b), e(b, c).\n", (n + 1) % size);
        let start = ".decl e(a: number, b: number) e(1, 2). e(2, 3). e(3, 1).\nr0(a, b) :- e(a, b).\n.printsize r1\n";
        let file = benches().join(format!("target/ring{size}.dl"));
        std::fs::write(&file, String::from_iter((0..size).map(link)) + start).expect("a new file");
        lamvee("run", &file)
    };
    let [large, small] = side_by_side(bench.runs, [4_000, 400].map(ring));
    let ratio = bench.at_most(large.seconds / small.seconds, 15.0);
    row(&["a ring of 4,000 relations".to_owned(), large.cell(), "of 400".to_owned(), small.cell(), ratio]);
}

fn memory(bench: &Bench) {
    heading(&["program", "cost", "Soufflé, compiled", "of its memory, or of 50 MB"]);
    for (name, input) in
        [("many_keys", "sales"), ("tc", "scattered")].into_iter().filter(|(_, input)| bench.wants(input))
    {
        let folder = bench.input(input, 1.0);
        let own = count(&format!("{name}.dl"), &folder, 2);
        let Some([own, peer]) = souffle::beside(bench, own, name, &folder) else { continue };
        row(&[
            format!("{name} on {input}"),
            own.cell(),
            peer.cell(),
            bench.at_most(own.megabytes / peer.megabytes.max(50.0), 2.0),
        ]);
    }
}
