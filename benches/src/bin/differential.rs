//! `differential PROGRAM FOLDER WORKERS count|serve`: the workloads in hand-written differential dataflow.
//!
//! `count` prints the result's size. `serve` speaks the part of Lamvee's stream protocol that the benchmark uses.

use differential_dataflow::VecCollection;
use differential_dataflow::input::Input;
use differential_dataflow::operators::Iterate;
use lamvee_benches::Facts;
use serde::Deserialize;
use std::io::Write;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Pair = (u32, u32);
type Pairs<'s> = VecCollection<'s, u64, Pair>;
type Changes = Vec<(Pair, isize)>;

/// A reached node is paired with itself.
fn query<'s>(program: &str, edges: Pairs<'s>, root: Pairs<'s>) -> Pairs<'s> {
    let forward = || edges.clone().arrange_by_key();
    match program {
        "closure" => {
            let backward = edges.clone().map(|(a, b)| (b, a)).arrange_by_key();
            edges.clone().iterate(|scope, paths| {
                let longer = paths.join_core(backward.enter(scope), |_, &c, &a| Some((a, c)));
                longer.concat(edges.enter(scope)).distinct()
            })
        }
        "reach" => {
            let forward = forward();
            root.clone().iterate(|scope, seen| {
                seen.join_core(forward.enter(scope), |_, _, &b| Some((b, b))).concat(root.enter(scope)).distinct()
            })
        }
        "same_generation" => {
            let children = forward();
            let siblings = children.clone().join_core(children.clone(), |_, &a, &b| (a != b).then_some((a, b)));
            siblings.clone().iterate(|scope, peers| {
                let halfway = peers.join_core(children.clone().enter(scope), |_, &q, &a| Some((q, a)));
                let cousins = halfway.join_core(children.enter(scope), |_, &a, &b| Some((a, b)));
                cousins.concat(siblings.enter(scope)).distinct()
            })
        }
        other => panic!("no program {other}"),
    }
}

#[derive(Deserialize)]
struct Request {
    remove: Option<String>,
    #[serde(default)]
    rows: Vec<Pair>,
    #[serde(default)]
    commit: bool,
}

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let (program, workers) = (arguments[1].clone(), arguments[3].parse().expect("a number of workers"));
    let (commits, inboxes): (Vec<Sender<Changes>>, Vec<_>) = (0..workers).map(|_| channel()).unzip();
    let (inboxes, (done, results)) = (inboxes.into_iter().map(Mutex::new).collect::<Vec<_>>(), channel::<Changes>());
    let _running = timely::execute(timely::Config::process(workers), move |worker| {
        let (changes, is_first) = (Arc::new(Mutex::new(Changes::new())), worker.index() == 0);
        let (mut input, probe) = worker.dataflow::<u64, _, _>(|scope| {
            let ((input, edges), sink) = (scope.new_collection(), Arc::clone(&changes));
            let root = scope.new_collection_from(is_first.then_some((0, 0))).1;
            let record = move |&(row, _, change): &(Pair, u64, isize)| sink.lock().unwrap().push((row, change));
            (input, query(&program, edges, root).inspect(record).probe().0)
        });
        for (time, updates) in (1..).zip(inboxes[worker.index()].lock().unwrap().iter()) {
            updates.into_iter().for_each(|(row, change)| input.update(row, change));
            input.advance_to(time);
            input.flush();
            worker.step_or_park_while(None, || probe.less_than(&time));
            done.send(std::mem::take(&mut changes.lock().unwrap())).unwrap();
        }
    });

    let commit = |updates: Changes| {
        for (at, commits) in commits.iter().enumerate() {
            commits.send(updates.iter().skip(at).step_by(workers).copied().collect()).unwrap();
        }
        results.iter().take(workers).flatten().collect::<Changes>()
    };
    let first = commit(Facts::new(&arguments[2]).rows::<2, Pair>("edge").into_iter().map(|row| (row, 1)).collect());
    if arguments[4] == "count" {
        println!("{}", first.iter().map(|(_, change)| change).sum::<isize>());
    } else {
        serve(first, commit);
    }
    std::process::exit(0);
}

fn serve(first: Changes, commit: impl Fn(Changes) -> Changes) {
    let answer = |mut changes: Changes| {
        differential_dataflow::consolidation::consolidate(&mut changes);
        let rows =
            |sign: isize| changes.iter().filter(|(_, change)| *change == sign).map(|(row, _)| row).collect::<Vec<_>>();
        let [added, removed] = [1, -1].map(|sign| serde_json::to_string(&rows(sign)).unwrap());
        let lines = format!("{{\"added\": {added}, \"removed\": {removed}}}\n{{\"done\": true}}\n");
        std::io::stdout().write_all(lines.as_bytes()).unwrap();
    };
    answer(first);
    let mut waiting = Changes::new();
    for line in std::io::stdin().lines() {
        let request: Request = serde_json::from_str(&line.unwrap()).unwrap();
        waiting.extend(request.rows.iter().map(|&row| (row, if request.remove.is_some() { -1 } else { 1 })));
        if request.commit {
            answer(commit(std::mem::take(&mut waiting)));
        }
    }
}
