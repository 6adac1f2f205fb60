//! Long runs of commits in cyclic programs, against differential dataflow's own `iterate`.

use crate::support::{for_seeds, limited};
use differential_dataflow::VecCollection;
use differential_dataflow::input::Input;
use differential_dataflow::operators::Iterate;
use lamvee::Program;
use lamvee_testkit::random::Dice;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

type Pair = (u32, u32);
type Pairs<'s> = VecCollection<'s, u64, Pair>;

const COMMITS: usize = 300;
const PROGRAM: &str = "
    input edge(src: int, dst: int)
    def path = edge \\/ { (a, c) | (a, b) in path, (b, c) in path }
    def peer = { (a, b) | (p, a) in edge, (p, b) in edge, a != b }
      \\/ { (a, b) | (p, q) in peer, (p, a) in edge, (q, b) in edge }
    def far = {(0, at_most 0)} \\/ { (b, d + (1 + b % 3)) | (a, d) in far, (a, b) in edge }
    output paths = path
    output peers = peer
    output distances = { (a, bound d) | (a, d) in freeze far }";
const OUTPUTS: [&str; 3] = ["paths", "peers", "distances"];

fn turned((a, b): Pair) -> Pair {
    (b, a)
}

/// The outputs of `PROGRAM`, in order.
fn by_iteration<'s>(edges: Pairs<'s>, root: Pairs<'s>) -> [Pairs<'s>; 3] {
    let paths = edges.clone().iterate(|scope, paths| {
        let longer = paths.clone().map(turned).join_map(paths, |_, &a, &c| (a, c));
        longer.concat(edges.clone().enter(scope)).distinct()
    });
    let siblings = edges.clone().join_map(edges.clone(), |_, &a, &b| (a, b)).filter(|(a, b)| a != b);
    let peers = siblings.clone().iterate(|scope, peers| {
        let halfway = peers.join_map(edges.clone().enter(scope), |_, &q, &a| (q, a));
        let cousins = halfway.join_map(edges.clone().enter(scope), |_, &a, &b| (a, b));
        cousins.concat(siblings.enter(scope)).distinct()
    });
    let distances = root.clone().iterate(|scope, far| {
        let further = far.join_map(edges.enter(scope), |_, &d, &b| (b, d + 1 + b % 3));
        further.concat(root.enter(scope)).reduce(|_, all, least| least.push((*all[0].0, 1)))
    });
    [paths, peers, distances]
}

/// For each commit, the rows of each output after it.
fn expected(commits: Vec<Vec<(Pair, isize)>>) -> Vec<[BTreeSet<Pair>; 3]> {
    timely::execute_directly(move |worker| {
        let weights = Rc::new(RefCell::new([const { BTreeMap::<Pair, isize>::new() }; 3]));
        let (mut input, probes) = worker.dataflow::<u64, _, _>(|scope| {
            let ((input, edges), root) = (scope.new_collection(), scope.new_collection_from([(0, 0)]).1);
            let watch = |(output, rows): (usize, Pairs<'_>)| {
                let weights = Rc::clone(&weights);
                rows.inspect(move |&(row, _, change)| *weights.borrow_mut()[output].entry(row).or_default() += change)
                    .probe()
                    .0
            };
            (input, Vec::from_iter(by_iteration(edges, root).into_iter().enumerate().map(watch)))
        });
        let after = |(time, changes): (u64, Vec<(Pair, isize)>)| {
            for (edge, change) in changes {
                input.update(edge, change);
            }
            input.advance_to(time);
            input.flush();
            worker.step_while(|| probes.iter().any(|probe| probe.less_than(&time)));
            let present =
                |rows: &BTreeMap<Pair, isize>| rows.iter().filter(|(_, w)| **w > 0).map(|(row, _)| *row).collect();
            weights.borrow().each_ref().map(present)
        };
        (1..).zip(commits).map(after).collect()
    })
}

#[test]
fn each_commit_leaves_what_differential_iterates_to() {
    let program = std::panic::AssertUnwindSafe(Program::compile(PROGRAM).unwrap());
    for_seeds(6, |seed| {
        let (mut dice, mut edges, program) = (Dice::new(seed), BTreeSet::<Pair>::new(), &program);
        let nodes = dice.pick(&[5, 9, 14]);
        // With about as many edges as nodes, cycles keep forming and breaking.
        let mut change = |dice: &mut Dice| {
            let removes = dice.below(3 * nodes) < edges.len();
            let known = edges.iter().copied().nth(dice.below(edges.len().max(1))).filter(|_| removes);
            let edge = known.unwrap_or((dice.below(nodes) as u32, dice.below(nodes) as u32));
            (edge, if edges.remove(&edge) { -1 } else { edges.insert(edge).into() })
        };
        let commit = |_| Vec::from_iter((0..dice.pick(&[1, 1, 2, 6])).map(|_| change(&mut dice)));
        let commits = Vec::from_iter((0..COMMITS).map(commit));

        let engine = limited(program.engine().retractable().workers(1 + seed as usize % 3)).start().unwrap();
        let mut self_supporting = 0;
        for (number, (changes, outputs)) in commits.iter().zip(expected(commits.clone())).enumerate() {
            for &((a, b), change) in changes {
                let rows = [(i64::from(a), i64::from(b))];
                if change > 0 { engine.insert("edge", rows) } else { engine.remove("edge", rows) }.unwrap();
            }
            engine.commit().unwrap();
            for (name, rows) in OUTPUTS.iter().zip(&outputs) {
                let listed = Vec::from_iter(rows.iter().map(|(a, b)| format!("({a}, {b})"))).join(", ");
                assert_eq!(
                    engine.snapshot(name).unwrap().to_string(),
                    format!("{{{listed}}}"),
                    "{name}, commit {number}"
                );
            }
            self_supporting += usize::from(outputs[0].iter().any(|(a, b)| a == b));
        }
        assert!(self_supporting > COMMITS / 4, "only {self_supporting} commits had a cycle");
    });
}
