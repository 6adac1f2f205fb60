//! Seeded inputs, as folders of `.facts` files under `benches/target/inputs`.

use crate::{Bench, benches};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::PathBuf;

/// How the nodes of a graph are named.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ids {
    Plain,
    /// Spread over two billion, in no order. Node 0 stays 0.
    Scattered,
    Strings,
}

fn scattered(node: u64) -> u64 {
    // Each step is a bijection on 31 bits.
    let mix = |word: u64, factor: u64| ((word ^ word >> 15) * factor) & 0x7fff_ffff;
    mix(mix(node, 0x2c1b_3c6d), 0x297a_2d39)
}

struct Writer {
    folder: PathBuf,
    ids: Ids,
    dice: SmallRng,
}

impl Writer {
    fn lines(&self, relation: &str, mut lines: impl Iterator<Item = String>) {
        let mut file = BufWriter::new(File::create(self.folder.join(format!("{relation}.facts"))).expect("a new file"));
        lines.try_for_each(|line| writeln!(file, "{line}")).and_then(|()| file.flush()).expect("room on the disk");
    }

    /// Row `i` is `row(dice, i)`: two nodes, and perhaps a weight.
    fn rows<const N: usize>(
        &mut self,
        relation: &str,
        count: u64,
        row: impl Fn(&mut SmallRng, u64) -> Option<[u64; N]>,
    ) {
        let (ids, mut dice) = (self.ids, self.dice.clone());
        let cell = |(at, number): (usize, u64)| match ids {
            Ids::Scattered if at < 2 => scattered(number).to_string(),
            Ids::Strings if at < 2 => format!("node-{:x}", scattered(number)),
            _ => number.to_string(),
        };
        let rows = (0..count).filter_map(|at| row(&mut dice, at));
        self.lines(relation, rows.map(|row| row.into_iter().enumerate().map(cell).collect::<Vec<_>>().join("\t")));
        self.dice = dice;
    }

    /// The first two edges put node 0 on a cycle.
    fn random_edge(dice: &mut SmallRng, at: u64, nodes: u64) -> [u64; 2] {
        if at < 2 { [at, 1 - at] } else { [dice.random_range(0..nodes), dice.random_range(0..nodes)] }
    }

    fn debian(&self, numbered: bool) {
        let file = File::open(benches().join("../examples/debian/depends.csv")).expect("the example's data");
        let mut numbers = HashMap::new();
        let mut name = |text: &str| {
            let next = numbers.len();
            if numbered { numbers.entry(text.to_owned()).or_insert(next).to_string() } else { text.to_owned() }
        };
        let lines = BufReader::new(file).lines().skip(1).map(|line| line.expect("text"));
        self.lines("edge", lines.map(|line| line.split(',').map(&mut name).collect::<Vec<_>>().join("\t")));
    }

    fn write(&mut self, name: &str, scale: f64) {
        let scaled = |size: f64| (size * scale).round() as u64;
        match name {
            "tc_random" => self.rows("edge", scaled(12e3), |dice, at| Some(Self::random_edge(dice, at, scaled(3e3)))),
            "tc_line" => self.rows("edge", scaled(3e3), |_, at| Some([at, at + 1])),
            "tc_sparse" => {
                self.rows("edge", scaled(6e5) - 1, |dice, at| Some([at + 1, dice.random_range(0..=at)].map(scattered)))
            }
            "reach" => self.rows("edge", scaled(5e6), |dice, at| Some(Self::random_edge(dice, at, scaled(1e6)))),
            "shortest_paths" => self.rows("arc", scaled(25e5), |dice, at| {
                let [from, to] = Self::random_edge(dice, at, scaled(5e5));
                Some([from, to, dice.random_range(1..100)])
            }),
            "same_generation" => {
                let side = scaled(200.0);
                self.rows("edge", 2 * side * side, |_, at| match (at / 2, at % 2) {
                    (cell, 0) => (cell % side + 1 < side).then_some([cell, cell + 1]),
                    (cell, _) => (cell / side + 1 < side).then_some([cell, cell + side]),
                });
            }
            // Each statement stays within a module of 500 variables.
            "andersen" => {
                for (relation, count) in [("address_of", 5e3), ("assign", 20e3), ("load", 4e3), ("store", 4e3)] {
                    self.rows(relation, scaled(count), |dice, _| {
                        let variable = dice.random_range(0..scaled(20e3));
                        Some([variable, variable / 500 * 500 + dice.random_range(0..500)])
                    });
                }
            }
            // A hub and a rim, on which any plan of two-way joins is quadratic.
            "triangles" => self.rows("edge", 3 * scaled(20e3), |_, at| {
                let node = at / 3 + 1;
                Some([[0, node], [node, 0], [node, node + 1]][at as usize % 3])
            }),
            "products" | "products_wide" | "products_floats" => {
                let (mut dice, items) = (self.dice.clone(), scaled(1e5));
                let amount = |dice: &mut SmallRng| match (dice.random_range(0..10_000_000u64), name) {
                    (small, "products") => small.to_string(),
                    (small, "products_wide") => (small + (1 << 50)).to_string(),
                    (cents, _) => format!("{}.{:02}", cents / 100, cents % 100),
                };
                self.lines("item", (0..items).map(|item| format!("{item}\t{}", amount(&mut dice))));
                let sale = |id: u64| format!("{id}\t{}\t{}", dice.random_range(0..items), amount(&mut dice));
                self.lines("sale", (0..scaled(2e6)).map(sale));
            }
            // Fewer edges than nodes, so that the closure has hardly more rows than the graph.
            "scattered" => self.rows("edge", scaled(65e4), |dice, at| Some(Self::random_edge(dice, at, scaled(15e5)))),
            "sales" => self.rows("sale", scaled(2e6), |dice, _| {
                Some([60, 60, 60, 60, 100_000].map(|end| dice.random_range(0..end)))
            }),
            "shared_context" => {
                let variables = scaled(1e5);
                self.rows("alloc", 2 * variables, |dice, at| Some([at % 2, at / 2, dice.random_range(0..variables)]));
                for relation in ["store", "load"] {
                    self.rows(relation, variables / 5, |dice, at| Some(Self::random_edge(dice, at, variables)));
                }
            }
            "text" => self.lines("text", std::iter::once("a".repeat(scaled(3e3) as usize))),
            "deep" => self.rows("depth", 1, |_, _| Some([scaled(3e5)])),
            "stream" => self.rows("depth", 1, |_, _| Some([scaled(1e5)])),
            // Straight-line code with a jump on every fourth line, and four assignments to each variable.
            "control_flow" => {
                let lines = scaled(3e3);
                self.rows("flow", 2 * lines, |dice, at| match (at / 2, at % 8) {
                    (line, 1) => Some([line, dice.random_range(0..lines)]),
                    (line, _) => (at % 2 == 0).then_some([line, line + 1]),
                });
                self.rows("assigns", lines, |dice, line| Some([line, dice.random_range(0..lines / 4)]));
            }
            "debian" | "debian_numbered" => self.debian(name != "debian"),
            other => panic!("no input {other}"),
        }
    }
}

impl Bench {
    pub fn input(&self, name: &str, scale: f64) -> PathBuf {
        self.input_with(name, scale, Ids::Plain)
    }

    pub fn input_with(&self, name: &str, scale: f64, ids: Ids) -> PathBuf {
        let folder = benches().join(format!("target/inputs/{name}-{scale:.4}-{ids:?}-{}", self.seed));
        if !folder.exists() {
            let draft = folder.with_file_name("draft");
            let _ = std::fs::remove_dir_all(&draft);
            std::fs::create_dir_all(&draft).expect("a new folder");
            Writer { folder: draft.clone(), ids, dice: SmallRng::seed_from_u64(self.seed) }.write(name, scale);
            std::fs::rename(draft, &folder).expect("a new folder");
        }
        folder
    }
}
