"""Live engines."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from os import PathLike
from types import TracebackType
from typing import Any

from . import _native
from ._errors import LamveeError, warn
from ._inputs import Rows, stage
from ._results import Absence, Derivation, Outputs, Subscription


def _derivation(found: _native.Derivation | None) -> Derivation | None:
    if found is None:
        return None
    warn(found.warnings())
    return Derivation(found)


class _Staging:
    def __init__(self, engine: _native.Engine, is_private: bool) -> None:
        self._engine, self._stage = engine, engine.stage(is_private)

    def insert(self, name: str, rows: Rows) -> None:
        """Adds rows to an input, at the next commit. A row that is there already changes nothing."""
        stage(self._stage, name, rows, adds=True)
        warn(self._engine.take_warnings())

    def remove(self, name: str, rows: Rows) -> None:
        """Takes rows from an input of a retractable engine, at the next commit. An absent row changes nothing."""
        stage(self._stage, name, rows, adds=False)
        warn(self._engine.take_warnings())

    def remove_keys(self, name: str, keys: Iterable[Any]) -> None:
        """Takes the rows with these keys from an input that has a `key`. A key of several columns is a tuple."""
        if isinstance(keys, str | bytes):
            raise TypeError("expected an iterable of keys, such as a list, and not one string")
        self._stage.keys(name, keys)

    def commit(self) -> int:
        """Applies the waiting rows, brings the outputs up to date, and gives the number of the commit.

        After a `TopError`, a later commit can mend a retractable engine. A limit or Ctrl-C stops any engine for good.
        """
        number = self._stage.commit()
        warn(self._engine.take_warnings())
        return number

    def rollback(self) -> None:
        """Drops the waiting rows."""
        self._stage.rollback()


class Transaction(_Staging):
    """Changes that nobody else can see or commit. A `with` block commits them at its end, unless it raises."""

    def __init__(self, engine: _native.Engine) -> None:
        super().__init__(engine, is_private=True)
        self._has_ended = False

    def commit(self) -> int:
        """Applies the changes as one commit, and gives its number."""
        self._has_ended = True
        return super().commit()

    def rollback(self) -> None:
        """Drops the changes."""
        self._has_ended = True
        super().rollback()

    def __enter__(self) -> "Transaction":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._has_ended:
            return
        if error is None:
            self.commit()
        else:
            # An engine that has been stopped must not hide the error that is on its way.
            with suppress(LamveeError):
                self.rollback()


class Engine(_Staging, Outputs):
    """A running program, which any thread may use. `engine[name]` is an output after the last commit.

    A `with` block stops it at its end.
    """

    def __init__(self, native: _native.Engine, outputs: Sequence[str]) -> None:
        _Staging.__init__(self, native, is_private=False)
        Outputs.__init__(self, native, outputs)

    # An engine is no value, though it is a mapping.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def restored(self) -> int | None:
        """The number of the commit that the state folder had at the start, if it had one."""
        return self._engine.restored()

    def close(self, name: str) -> None:
        """Promises that an input will change no more. Unless the engine is retractable, a `freeze` waits for that."""
        self._engine.close(name)

    def transaction(self) -> Transaction:
        """Begins changes that are private until they are committed."""
        return Transaction(self._engine)

    def subscribe(self, name: str) -> Subscription:
        """Follows an output."""
        return Subscription(self._engine.subscribe(self._known(name)))

    def query(self, expression: str, /, **values: Any) -> Any:
        """The value of an expression over the last good commit of a retractable engine.

        The `values` are its local variables. They are never put into its text.
        """
        answer, warnings = self._engine.query(expression, list(values.items()))
        warn(warnings)
        return answer.value()

    def why(self, name: str, element: Any = ...) -> Derivation | None:
        """Why an output of a retractable engine has an element, or None if it has not. `...` in it fits anything."""
        return _derivation(self._engine.why(self._known(name), element))

    def why_query(self, expression: str, element: Any = ..., /, **values: Any) -> Derivation | None:
        """Like `why`, for any expression, such as a call. It is None if that gives nothing, or `false`."""
        return _derivation(self._engine.why_query(expression, element, list(values.items())))

    def why_not(self, expression: str, element: Any = ..., /, **values: Any) -> Absence:
        """How far each clause gets that could give an element, for when `why` or `why_query` has found none."""
        text, data = self._engine.why_not(expression, element, list(values.items()))
        return Absence(text, json.loads(data)["clauses"])

    def backup(self, folder: str | PathLike[str]) -> int:
        """Copies the state folder's last commit to a new folder, and gives its number. Commits go on meanwhile."""
        return self._engine.backup(folder)

    def why_top(self) -> Derivation | None:
        """How the last commit came to raise `TopError`, or None if it did not."""
        found = self._engine.why_top()
        return None if found is None else Derivation(found)

    def stop(self) -> None:
        """Cancels what is running, ends the engine's threads and subscriptions, and lets go of its state folder."""
        self._engine.stop()

    def __enter__(self) -> "Engine":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.stop()
