#!/usr/bin/env python3
"""Extract Polonius input facts for the largest functions of a Rust crate.

rustc dumps one directory of facts for each function body. This script ranks
the bodies by number of facts and writes the chosen ones as tab-separated
NAME.facts files, in the column order of the analysis.
"""

import argparse
import os
import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

# For each input of the analysis, the columns of rustc's file in the order wanted.
COLUMNS: dict[str, tuple[int, ...]] = {
    "cfg_edge": (0, 1),
    "child_path": (0, 1),
    "drop_of_var_derefs_origin": (0, 1),
    "known_placeholder_subset": (0, 1),
    "loan_invalidated_at": (1, 0),  # rustc writes (point, loan)
    "loan_issued_at": (1, 0, 2),  # rustc writes (origin, loan, point)
    "loan_killed_at": (0, 1),
    "path_accessed_at_base": (0, 1),
    "path_assigned_at_base": (0, 1),
    "path_is_var": (0, 1),
    "path_moved_at_base": (0, 1),
    "subset_base": (0, 1, 2),
    "universal_region": (0,),
    "use_of_var_derefs_origin": (0, 1),
    "var_defined_at": (0, 1),
    "var_dropped_at": (0, 1),
    "var_used_at": (0, 1),
}

# File names used by older compilers.
OLD_NAMES: dict[str, str] = {
    "known_placeholder_subset": "known_subset",
    "loan_invalidated_at": "invalidates",
    "loan_issued_at": "borrow_region",
    "loan_killed_at": "killed",
    "subset_base": "outlives",
}


def read_package(lib_rs: Path) -> dict[str, str]:
    """Return the [package] table of the manifest nearest to a source file."""
    for directory in lib_rs.resolve().parents:
        manifest = directory / "Cargo.toml"
        if manifest.is_file():
            return tomllib.loads(manifest.read_text()).get("package", {})
    return {}


def check_crate(
    lib_rs: Path,
    edition: str | None,
    features: list[str],
    work: Path,
    flags: list[str],
    allow_errors: bool = False,
) -> str:
    """Compile a library's metadata into `work` and return the crate's name."""
    package = read_package(lib_rs)
    name = package.get("name", lib_rs.stem).replace("-", "_")
    command = ["rustc", str(lib_rs), "--crate-type=lib", f"--crate-name={name}"]
    command += [f"--edition={edition or package.get('edition', '2015')}"]
    command += ["--emit=metadata", "--cap-lints=allow", f"--out-dir={work}", f"-L{work}"]
    command += [f'--cfg=feature="{feature}"' for feature in features]
    result = subprocess.run(command + flags, env={**os.environ, "RUSTC_BOOTSTRAP": "1"})
    if result.returncode != 0 and not allow_errors:
        raise SystemExit(f"rustc could not compile {lib_rs}")
    return name


def read_lines(function: Path, relation: str) -> Iterator[str]:
    """Yield a relation's lines, or nothing if rustc did not emit it."""
    for name in (relation, OLD_NAMES.get(relation, relation)):
        path = function / f"{name}.facts"
        if path.is_file():
            with path.open() as lines:
                yield from lines
            return


def rank_functions(dump: Path) -> list[Path]:
    """List the dumped functions, most facts first, with ties broken by name."""

    def size(function: Path) -> int:
        return sum(1 for relation in COLUMNS for _ in read_lines(function, relation))

    return sorted(dump.glob("*"), key=lambda function: (-size(function), function.name))


def write_facts(functions: list[Path], out_dir: Path) -> None:
    """Write the sorted union of the functions' facts.

    With several functions, each name gets the prefix f1:, f2:, ... of its own.
    """
    out_dir.mkdir(parents=True, exist_ok=True)
    for relation, columns in COLUMNS.items():
        rows: set[str] = set()
        for number, function in enumerate(functions, 1):
            prefix = f"f{number}:" if len(functions) > 1 else ""
            for line in read_lines(function, relation):
                fields = line.rstrip("\n").replace('"', "").split("\t")
                rows.add("\t".join(prefix + fields[i] for i in columns) + "\n")
        with (out_dir / f"{relation}.facts").open("w") as out:
            out.writelines(sorted(rows))
        print(f"{relation}\t{len(rows)}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("crate_lib_rs", type=Path)
    parser.add_argument("--edition", help="default: the edition in Cargo.toml")
    parser.add_argument("--rank", type=int, default=1, metavar="K",
                        help="take the K-th largest function (default: 1)")
    parser.add_argument("--merge", type=int, default=1, metavar="N",
                        help="take N functions, starting at rank K (default: 1)")
    parser.add_argument("--feature", action="append", default=[],
                        help="enable a feature in the crate and its dependencies")
    parser.add_argument("--dep", action="append", default=[], type=Path, metavar="LIB_RS",
                        help="a dependency; list each after those it needs")
    parser.add_argument("--allow-errors", action="store_true",
                        help="go on if rustc rejects the crate, as it does one with borrow errors")
    arguments = parser.parse_args()
    if arguments.rank < 1 or arguments.merge < 1:
        parser.error("--rank and --merge must be at least 1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        dump = work / "facts"
        flags: list[str] = []
        for dependency in arguments.dep:
            name = check_crate(dependency, None, arguments.feature, work, flags)
            flags.append(f"--extern={name}")
        flags += ["-Znll-facts", f"-Znll-facts-dir={dump}"]
        check_crate(arguments.crate_lib_rs, arguments.edition, arguments.feature, work, flags,
                    arguments.allow_errors)

        ranked = rank_functions(dump)
        chosen = ranked[arguments.rank - 1 :][: arguments.merge]
        if len(chosen) < arguments.merge:
            raise SystemExit(f"the crate has only {len(ranked)} functions")
        for number, function in enumerate(chosen, 1):
            print(f"# f{number} = {function.name}")
        write_facts(chosen, arguments.out_dir)


if __name__ == "__main__":
    main()
