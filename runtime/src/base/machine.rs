//! How much memory the system lets this process have. Only Linux tells of limits below the machine's.

use std::path::Path;
use std::sync::OnceLock;

/// For a system that tells nothing.
const ASSUMED_BYTES: u64 = 8 << 30;

fn read(path: &str) -> Option<String> {
    std::fs::read_to_string(path).ok()
}

/// The machine's memory, on a system without `/proc`.
#[cfg(any(test, not(target_os = "linux")))]
fn installed() -> Option<u64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    Some(system.total_memory()).filter(|&bytes| bytes > 0)
}

#[cfg(all(not(test), target_os = "linux"))]
fn installed() -> Option<u64> {
    None
}

/// The other half is for a table that doubles, and for printing the observation so far.
pub fn default_memory() -> u64 {
    available(&read) / 2
}

/// Whether memory counts against a limit as soon as it is reserved, and not only once it is used.
pub fn reserving_costs() -> bool {
    static COSTS: OnceLock<bool> = OnceLock::new();
    *COSTS.get_or_init(|| reservable(&read).is_some())
}

/// The first word after `label`, unless that is "max" or "unlimited".
fn number(text: Option<String>, label: &str) -> Option<u64> {
    text?.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// What `ulimit -v` and `ulimit -d` allow.
fn reservable(read: &dyn Fn(&str) -> Option<String>) -> Option<u64> {
    ["Max address space", "Max data size"].iter().filter_map(|label| number(read("/proc/self/limits"), label)).min()
}

fn available(read: &dyn Fn(&str) -> Option<String>) -> u64 {
    let mut limits = vec![
        number(read("/proc/meminfo"), "MemTotal:").map(|kibibytes| kibibytes << 10).or_else(installed),
        // Address space is reserved well ahead of its use.
        reservable(read).map(|bytes| bytes / 2),
    ];
    // Each line is `number:controllers:group`. Version 2 of control groups names no controllers.
    let groups = read("/proc/self/cgroup").unwrap_or_else(|| "0::/\n1:memory:/".to_owned());
    for (controllers, own) in groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':')) {
        let (root, files) = match controllers {
            "" => ("/sys/fs/cgroup", &["memory.max", "memory.high"][..]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", &["memory.limit_in_bytes"][..])
            }
            _ => continue,
        };
        for group in Path::new(own).ancestors() {
            let folder = format!("{root}{}", group.display());
            limits
                .extend(files.iter().map(|file| number(read(&format!("{}/{file}", folder.trim_end_matches('/'))), "")));
        }
    }
    limits.into_iter().flatten().min().unwrap_or(ASSUMED_BYTES)
}

#[cfg(test)]
mod tests {
    #[test]
    fn without_the_files_of_linux_the_system_is_asked() {
        let installed = super::installed().unwrap();
        assert_eq!(super::available(&|_| None), installed);
        if let Some(kibibytes) = super::number(super::read("/proc/meminfo"), "MemTotal:") {
            assert_eq!(installed, kibibytes << 10);
        }
    }

    #[test]
    fn the_least_of_all_limits_counts() {
        let machine = [("/proc/meminfo", "MemTotal: 1000 kB"), ("/proc/self/cgroup", "4:cpu,memory:/a/b\n0::/c/d")];
        for (file, text, expected) in [
            ("/sys/fs/cgroup/c/d/memory.max", "max", 1_024_000),
            ("/sys/fs/cgroup/c/d/memory.max", "500", 500),
            ("/sys/fs/cgroup/c/memory.high", "400", 400),
            ("/sys/fs/cgroup/memory.max", "300", 300),
            ("/sys/fs/cgroup/memory/a/memory.limit_in_bytes", "200", 200),
            ("/proc/self/limits", "Max data size  600  unlimited  bytes\nMax address space  unlimited", 300),
            ("/proc/self/limits", "Max data size  unlimited\nMax address space  800  900  bytes", 400),
        ] {
            let files = || machine.into_iter().chain([(file, text)]);
            let read = |path: &str| files().find(|(name, _)| *name == path).map(|(_, text)| text.to_owned());
            assert_eq!(super::available(&read), expected, "{file}");
        }
    }
}
