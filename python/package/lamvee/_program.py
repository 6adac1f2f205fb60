"""Compiling and running programs."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from . import _native
from ._engine import Engine
from ._errors import InputError, TopError, warn
from ._inputs import Rows, StrPath, stage_all
from ._results import Derivation, Outputs

Inputs = Mapping[str, Rows] | StrPath | None
Functions = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class Options:
    macros: Sequence[str]
    include: Sequence[StrPath]
    word_size: int | None
    libraries: Sequence[StrPath]
    functions: Sequence[tuple[str, Callable[..., Any]]]


@dataclass(frozen=True)
class Settings:
    workers: int | None = None
    timeout: float | None = None
    max_facts: int | None = None
    max_memory: int | None = None


class Program:
    """A checked program, which any number of runs and engines can share. `compile` and `load` make one.

    Its inputs are given as keywords. A first argument may add a mapping of them, or name a folder, as `-F` does.
    An input that is given in none of these ways has the rows of the file that the program names.
    """

    def __init__(self, native: _native.Program, settings: Settings) -> None:
        self._native, self._settings = native, settings

    def __repr__(self) -> str:
        return f"<lamvee.Program from ({', '.join(self.inputs)}) to ({', '.join(self.outputs)})>"

    @property
    def inputs(self) -> dict[str, list[str]]:
        """Each input, with the names of its columns."""
        return {name: columns for name, columns, _ in self._native.inputs()}

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs."""
        return self._native.outputs()

    def using(
        self,
        *,
        workers: int | None = None,
        timeout: float | None = None,
        max_facts: int | None = None,
        max_memory: int | None = None,
    ) -> "Program":
        """The same program with these settings too.

        By default there is a worker for each core, no limit on seconds or facts, and the whole process may take half
        of the machine's memory. `max_memory` is in bytes.
        """
        given: dict[str, Any] = {
            "workers": workers,
            "timeout": timeout,
            "max_facts": max_facts,
            "max_memory": max_memory,
        }
        return Program(
            self._native, replace(self._settings, **{name: value for name, value in given.items() if value is not None})
        )

    def explain(self) -> str:
        """The rules and the plan, as `lamvee explain` prints them."""
        return self._native.explain()

    def run(self, inputs: Inputs = None, /, **named: Rows) -> Outputs:
        """Computes the outputs for these rows."""
        engine = self._native.start(self._settings, True, False, False, None)
        try:
            self._stage_whole(engine, inputs, named).commit()
            warn(engine.take_warnings())
        except BaseException:
            # A traceback would keep its memory.
            engine.stop()
            raise
        return Outputs(engine, self.outputs)

    def why(self, name: str, element: Any = ..., inputs: Inputs = None, /, **named: Rows) -> Derivation | None:
        """Why an output has an element for these rows, or None if it has not. `...` in it fits anything."""
        with Engine(self._native.start(self._settings, False, False, False, None), self.outputs) as engine:
            self._stage_whole(engine._engine, inputs, named)
            return engine.why(name, element)

    def why_top(self, inputs: Inputs = None, /, **named: Rows) -> Derivation | None:
        """How a run on these rows comes to raise `TopError`, or None if it does not."""
        with Engine(self._native.start(self._settings, False, False, False, None), self.outputs) as engine:
            self._stage_whole(engine._engine, inputs, named)
            return engine.why_top()

    def engine(
        self, inputs: Inputs = None, /, *, retractable: bool = False, strict: bool = False, state: StrPath | None = None
    ) -> Engine:
        """Starts a live engine, with the first rows staged. An input that has none starts empty.

        A `retractable` one can lose rows, and answers queries. A `strict` one raises where it would warn of an answer
        or of a row's unknown key. With a `state` folder, each commit is on disk before it returns. If that has a commit
        already, the engine starts with its rows and outputs, and takes from `inputs` only those that are new to it.
        """
        native = self._native.start(self._settings, False, retractable, strict, state)
        engine = Engine(native, self.outputs)
        try:
            stored = [name for name in self.inputs if native.is_restored(name)]
            if engine.restored is None or len(stored) < len(self.inputs):
                stage_all(self._native, native.stage(False), inputs, {}, stored)
                warn(native.take_warnings())
            if engine.restored is not None:
                # Rows that are `top` must not keep their folder from being mended.
                try:
                    engine.commit()
                except TopError as top:
                    if not retractable:
                        raise
                    warn([f"the rows in the state folder have no outputs yet: {top}"])
        except BaseException:
            engine.stop()
            raise
        return engine

    def _stage_whole(self, engine: _native.Engine, inputs: Inputs, named: Mapping[str, Rows]) -> _native.Stage:
        stage = engine.stage(False)
        if missing := stage_all(self._native, stage, inputs, named):
            raise InputError(
                f"the input `{missing[0]}` has no rows: pass `{missing[0]}=...`, or a folder with its file"
            )
        warn(engine.take_warnings())
        return stage


def compile(
    source: str,
    *,
    path: StrPath | None = None,
    macros: Sequence[str] = (),
    include: Sequence[StrPath] = (),
    word_size: int | None = None,
    libraries: Sequence[StrPath] = (),
    functions: Functions | None = None,
) -> Program:
    """Compiles a Lamvee program, or a Soufflé program if a line begins with `.decl` or `path` ends in `.dl`.

    `path` names it in messages, and imports are relative to it. `macros` and `include` are Soufflé's `-M` and `-I`,
    `word_size` is 32 or 64, and `libraries` are the files of its functors.

    Each of the `functions` is a `.functor`, or a name in a Lamvee program, where it has one argument. It must be pure.
    An exception in it is a `TopError`, with the place of the call.
    """
    if path is None and re.search(r"^[ \t]*\.decl\b", source, re.MULTILINE):
        path = "<program>.dl"
    options = Options(macros, include, word_size, libraries, list((functions or {}).items()))
    return _checked(_native.Program(source, path, options))


def load(
    path: StrPath,
    *,
    macros: Sequence[str] = (),
    include: Sequence[StrPath] = (),
    word_size: int | None = None,
    libraries: Sequence[StrPath] = (),
    functions: Functions | None = None,
) -> Program:
    """Compiles a file, as `compile` does. A name that ends in `.dl` is that of a Soufflé program."""
    options = Options(macros, include, word_size, libraries, list((functions or {}).items()))
    return _checked(_native.Program(None, path, options))


def _checked(native: _native.Program) -> Program:
    warn(native.warnings())
    return Program(native, Settings())
