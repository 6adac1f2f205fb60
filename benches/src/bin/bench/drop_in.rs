//! `lamvee souffle` on an analysis in the manner of large Soufflé tools, beside Soufflé with 64 bits where that is on the path.

use crate::measure::{Measured, once, side_by_side};
use crate::souffle::{IS_INSTALLED, sizes};
use crate::{Bench, benches, heading, lamvee, program, row};
use std::path::Path;
use std::process::Command;

const MODULES: [i64; 3] = [30, 300, 3_000];
/// The targets hold where Soufflé takes longer than this.
const LEAST_SECONDS: f64 = 1.0;
/// So much memory is always allowed, in MB.
const ALLOWANCE: f64 = 150.0;
const MEMORY_FACTOR: f64 = 1.5;

pub fn run(bench: &Bench) {
    let (folder, source) = (benches().join("target/inputs/lifter"), program("lifter.dl"));
    let [own_rows, peer_rows] = ["own", "peer"].map(|name| folder.join(name));
    [&own_rows, &peer_rows].into_iter().try_for_each(std::fs::create_dir_all).expect("new folders");
    lamvee_testkit::functors::build(&folder, 64);
    if *IS_INSTALLED {
        once(
            Command::new("souffle")
                .args(["-j2", "-w", "-lfunctors", "-o", "lifter", "-L"])
                .arg(&folder)
                .arg(&source)
                .current_dir(&folder),
        );
    }
    let with_flags = |mut command: Command, rows: &Path| {
        command.current_dir(&folder).env("LD_LIBRARY_PATH", &folder).arg("-j2").arg("-D").arg(rows);
        command
    };
    heading(&["modules of the lifter's input", "Lamvee", "Soufflé, compiled", "times faster", "of its memory"]);
    for modules in MODULES {
        lamvee_testkit::machine::write_facts(&folder, modules, bench.seed).expect("room on the disk");
        let own = with_flags(lamvee("souffle", &source), &own_rows);
        if !*IS_INSTALLED {
            let [own] = side_by_side(bench.runs, [own]);
            row(&[modules.to_string(), own.cell()]);
            continue;
        }
        let [own, peer] = side_by_side(bench.runs, [own, with_flags(Command::new(folder.join("lifter")), &peer_rows)]);
        assert_eq!(sizes(&own.output), sizes(&peer.output), "the sizes differ from Soufflé's");
        assert_same_files(&own_rows, &peer_rows);
        row(&[&[modules.to_string(), own.cell(), peer.cell()], &ratios(bench, &own, &peer)[..]].concat());
    }
}

fn ratios(bench: &Bench, own: &Measured, peer: &Measured) -> [String; 2] {
    let (gain, memory) = (peer.seconds / own.seconds, own.megabytes / peer.megabytes.max(ALLOWANCE / MEMORY_FACTOR));
    if peer.seconds < LEAST_SECONDS {
        return [format!("{gain:.2}"), format!("{memory:.2}")];
    }
    [bench.at_least(gain, 2.0), bench.at_most(memory, MEMORY_FACTOR)]
}

fn assert_same_files(own: &Path, peer: &Path) {
    let digest = |file: &Path| crate::measure::digest(Command::new("cat").arg(file));
    for entry in std::fs::read_dir(peer).expect("a folder").flatten() {
        assert_eq!(digest(&own.join(entry.file_name())), digest(&entry.path()), "{entry:?} differs from Soufflé's");
    }
}
