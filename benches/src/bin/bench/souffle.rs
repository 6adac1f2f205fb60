//! Compiled Soufflé, as further columns of a table, where `souffle` is on the path.

use crate::measure::{Measured, once, side_by_side};
use crate::{Bench, benches, program};
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

/// So much memory is always allowed, in MB.
const ALLOWANCE: f64 = 100.0;
const MEMORY_FACTOR: f64 = 1.5;

pub static IS_INSTALLED: LazyLock<bool> = LazyLock::new(|| {
    // Lamvee may be on the path under that name.
    let version = Command::new("souffle").arg("--version").output();
    version.is_ok_and(|version| !String::from_utf8_lossy(&version.stdout).contains("Lamvee"))
});

pub fn columns() -> &'static [&'static str] {
    if *IS_INSTALLED { &["Soufflé, compiled", "times faster", "of its memory"] } else { &[] }
}

/// `own` beside `programs/NAME.dl`, if Soufflé is there. The time to compile is not counted.
pub fn beside(bench: &Bench, own: Command, name: &str, folder: &Path) -> Option<[Measured; 2]> {
    let mut peer = IS_INSTALLED.then(|| compiled(name))?;
    peer.arg("-F").arg(folder).arg("-j2");
    let [own, peer] = side_by_side(bench.runs, [own, peer]);
    assert_eq!(sizes(&own.output), sizes(&peer.output), "{name} on {folder:?}: the sizes differ from Soufflé's");
    Some([own, peer])
}

/// The cells under [`columns`].
pub fn cells(bench: &Bench, own: Command, name: &str, folder: &Path) -> Vec<String> {
    let Some([own, peer]) = beside(bench, own, name, folder) else { return Vec::new() };
    let memory = own.megabytes / peer.megabytes.max(ALLOWANCE / MEMORY_FACTOR);
    vec![peer.cell(), bench.at_least(peer.seconds / own.seconds, 6.0), bench.at_most(memory, MEMORY_FACTOR)]
}

/// Like Lamvee's `--count`, the binary prints sizes and writes no rows.
fn compiled(name: &str) -> Command {
    let folder = benches().join("target/souffle");
    std::fs::create_dir_all(&folder).expect("a new folder");
    let (source, binary) = (folder.join(format!("{name}.dl")), folder.join(name));
    let text = std::fs::read_to_string(program(&format!("{name}.dl"))).expect("a twin in Soufflé");
    std::fs::write(&source, text.replace(".output", ".printsize")).expect("room on the disk");
    once(Command::new("souffle").args(["-j2", "-w", "-o"]).arg(&binary).arg(source));
    Command::new(binary)
}

/// Soufflé prints them in the order in which the relations finish.
pub fn sizes(output: &str) -> Vec<&str> {
    let mut sizes: Vec<&str> = output.lines().filter_map(|line| line.split_whitespace().last()).collect();
    sizes.sort_unstable();
    sizes
}
