"""The values of Lamvee that Python has no type for. All can be hashed, so that sets can hold them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from numbers import Integral, Real
from typing import Any

# The native half finds these here, for NumPy's numbers and for dates.
__all__ = ["AtLeast", "AtMost", "Integral", "List", "Opaque", "Real", "Record", "Symbol", "date"]


@dataclass(frozen=True, order=True)
class Symbol:
    """`'name`. The symbol `'null` is None instead."""

    name: str


@dataclass(frozen=True, order=True)
class AtLeast:
    """`at_least value`: a lower bound on a number."""

    value: float


@dataclass(frozen=True, order=True)
class AtMost:
    """`at_most value`: an upper bound on a number."""

    value: float


@dataclass(frozen=True, order=True)
class Opaque:
    """A function, `botv`, a list that is still growing, or a versioned value, as it prints."""

    text: str


class List(tuple[Any, ...]):
    """A list, as a tuple that is known for one."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"List({list(self)!r})"


class Record(Mapping[str, Any]):
    """A record: a mapping that cannot change, and equals a dict with the same fields."""

    __slots__ = ("_fields",)

    def __init__(self, fields: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> None:
        self._fields = dict(fields)

    def __getitem__(self, name: str) -> Any:
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __hash__(self) -> int:
        return hash(frozenset(self._fields.items()))

    def __repr__(self) -> str:
        return f"Record({self._fields!r})"


def since_1970(moment: date) -> int:
    """Days for a date, and microseconds for a datetime, which is in UTC unless it has a zone."""
    if not isinstance(moment, datetime):
        return (moment - date(1970, 1, 1)).days
    aware = moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)
    return (aware - datetime(1970, 1, 1, tzinfo=timezone.utc)) // timedelta(microseconds=1)
