"""From whatever holds rows to an engine's inputs."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from . import _native
from ._errors import InputError, warn
from ._frames import portable

StrPath: TypeAlias = str | os.PathLike[str]

# In the order that a folder is searched.
FORMATS = ("facts", "csv", "tsv", "jsonl", "json", "parquet")
ENDINGS = [f".{name}{packed}" for packed in ("", ".gz") for name in FORMATS]


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Rows: TypeAlias = Iterable[Any] | StrPath | ArrowStream
"""An iterable of tuples, a path, or a table with the Arrow stream interface, whose columns go by name."""


def stage(target: _native.Stage, name: str, rows: Rows, *, adds: bool) -> None:
    if isinstance(rows, str | os.PathLike):
        if not adds:
            raise InputError("the rows of a file can only be inserted")
        target.file(name, rows, None)
    elif hasattr(rows, "__arrow_c_stream__"):
        warn(target.arrow(name, adds, portable(rows, target.columns(name))))
    elif isinstance(rows, Mapping | bytes) or hasattr(rows, "columns") or not hasattr(rows, "__iter__"):
        # Going through a mapping or an old data frame would give the names of its columns.
        kind = type(rows).__name__
        raise InputError(f"`{name}` takes an iterable of rows, a path or an Arrow table, and not a `{kind}`")
    else:
        target.rows(name, adds, rows)


def stage_all(
    program: _native.Program,
    target: _native.Stage,
    first: Mapping[str, Rows] | StrPath | None,
    named: Mapping[str, Rows],
    skipped: Collection[str] = (),
) -> list[str]:
    """Stages the rows that are given, and for other inputs those of their files. Gives the inputs that have neither."""
    given = {**first, **named} if isinstance(first, Mapping) else named
    folder = None if first is None or isinstance(first, Mapping) else Path(first)
    if folder is not None and not folder.is_dir():
        raise InputError(f"there is no folder {folder}")
    for name, rows in given.items():
        if name not in skipped:
            stage(target, name, rows, adds=True)

    missing, directives = [], program.directives(folder)
    for position, name, file, is_needed in directives:
        if name in given or name in skipped:
            continue
        if file is not None and file.exists():
            target.file(name, file, position)
        elif is_needed:
            missing.append(name)
    settled = {*given, *skipped, *(name for _, name, _, _ in directives)}
    for name, _, own in program.inputs():
        if name not in settled:
            file = _in_folder(folder, name) or own
            if file is None:
                missing.append(name)
            else:
                target.file(name, file, None)
    return missing


def _in_folder(folder: Path | None, name: str) -> Path | None:
    present = [file for ending in ENDINGS if folder is not None and (file := folder / (name + ending)).exists()]
    warn(f"reading {present[0]}, and not {other}" for other in present[1:2])
    return next(iter(present), None)
