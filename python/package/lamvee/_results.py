"""What an engine gives back."""

import json
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from . import _native


class Table:
    """An output as an Arrow table, with its rows in printing order.

    It has the Arrow stream interface, so `polars.DataFrame(table)`, `pyarrow.table(table)` and DuckDB take it as it is.
    """

    def __init__(self, native: _native.Table) -> None:
        self._native = native

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return self._native.stream()

    def __len__(self) -> int:
        return self._native.rows()

    def __repr__(self) -> str:
        return f"<lamvee.Table of {len(self)} rows: {', '.join(self.columns)}>"

    @property
    def columns(self) -> list[str]:
        """The names of its columns."""
        return self._native.columns()

    def to_pyarrow(self) -> Any:
        """A `pyarrow.Table`."""
        import pyarrow

        return pyarrow.table(self)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`. It needs PyArrow too.

        As always in pandas, ints with a gap become floats. Where that would round one, they are `Int64` instead.
        """
        import pandas
        import pyarrow

        table = self.to_pyarrow()
        frame = table.to_pandas()
        for position, column in enumerate(table.columns):
            if column.type == pyarrow.int64() and column.null_count and frame.iloc[:, position].abs().max() >= 2**53:
                frame.isetitem(position, column.to_pandas(types_mapper={pyarrow.int64(): pandas.Int64Dtype()}.get))
        return frame

    def to_polars(self) -> Any:
        """A `polars.DataFrame`."""
        import polars

        return polars.DataFrame(self)


class Outputs(Mapping[str, Any]):
    """The outputs by name. A set is a Python set, and an output without a value is None.

    Each lookup makes the Python values anew, so keep what you need twice.
    """

    def __init__(self, engine: _native.Engine, names: Sequence[str]) -> None:
        self._engine, self._names = engine, names

    def _known(self, name: str) -> str:
        if name not in self._names:
            raise KeyError(name)
        return name

    def __getitem__(self, name: str) -> Any:
        return self._engine.snapshot(self._known(name)).value()

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<lamvee.{type(self).__name__} with {', '.join(self._names) or 'no outputs'}>"

    def table(self, name: str, columns: Sequence[str] | None = None) -> Table:
        """The output as an Arrow table. `columns` names the parts of its tuples, or picks fields of its records."""
        return Table(self._engine.snapshot(self._known(name)).table(columns))

    def count(self, name: str) -> int | None:
        """How many elements the output has, if it is a set. It makes none of them."""
        return self._engine.count(self._known(name))

    def text(self, name: str) -> str:
        """The output as `lamvee run` prints it."""
        return self._engine.snapshot(self._known(name)).text()


class Change(NamedTuple):
    """One change to an output. An output that is no set is "replaced" whole."""

    kind: Literal["added", "removed", "replaced"]
    value: Any
    commit: int


class Subscription(Iterator[Change]):
    """The changes to one output, beginning with the value that it has.

    A loop over it ends at the last change so far, and a later loop goes on from there. `follow` waits instead.
    """

    def __init__(self, native: _native.Subscription) -> None:
        self._native = native
        self._unread: deque[Change] = deque()

    def __next__(self) -> Change:
        if self._fill(0):
            return self._unread.popleft()
        raise StopIteration

    def follow(self, timeout: float | None = None) -> Iterator[Change]:
        """Waits for the commits of other threads, until the engine stops or `timeout` seconds pass without one."""
        while self._fill(timeout):
            yield self._unread.popleft()

    def _fill(self, timeout: float | None) -> bool:
        try:
            while not self._unread and (changes := self._native.receive(timeout)) is not None:
                self._unread.extend(map(Change._make, changes))
        except EOFError:
            pass
        return bool(self._unread)


class Absence:
    """Why something does not hold. `str` gives the tree, and `clauses` has it as the manual's JSON does."""

    def __init__(self, text: str, clauses: list[dict[str, Any]]) -> None:
        self._text, self.clauses = text, clauses

    def __str__(self) -> str:
        return self._text

    __repr__ = __str__


class Derivation:
    """Why something holds. `str` gives the tree as `lamvee why` prints it."""

    def __init__(self, native: _native.Derivation) -> None:
        self._native = native

    def __str__(self) -> str:
        return self._native.text(None)

    __repr__ = __str__

    def text(self, depth: int) -> str:
        """The tree, cut at so many levels."""
        return self._native.text(depth)

    def dot(self) -> str:
        """The tree, for Graphviz."""
        return self._native.dot()

    @property
    def inputs(self) -> dict[str, set[Any]]:
        """For each input, its rows at the leaves."""
        return dict(self._native.inputs())

    @property
    def tree(self) -> list[dict[str, Any]]:
        """The nodes, root first, as in the JSON of `lamvee why`."""
        nodes: list[dict[str, Any]] = json.loads(self._native.json())["tree"]
        return nodes
