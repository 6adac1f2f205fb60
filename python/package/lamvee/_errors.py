"""What can go wrong."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class LamveeError(Exception):
    """Any error of Lamvee. Its text is what the command line shows.

    `file`, `line` and `column` are its place in a program or a data file, or None. Lines and columns count from 1.
    """

    file: str | None
    line: int | None
    column: int | None

    def __init__(self, message: str, place: tuple[str, int, int] | None = None) -> None:
        super().__init__(message)
        self.file, self.line, self.column = place or (None, None, None)


class CompileError(LamveeError):
    """The program or the query is wrong. The text has all the errors, and the place is that of the first."""


class InputError(LamveeError):
    """Some rows cannot be read, or do not fit their input. None of the call's rows is taken."""


class StrictError(LamveeError):
    """A strict engine gives no answer that would have had these warnings. The engine is as it was."""


class TopError(LamveeError):
    """The result is `top`: two values clash, or an operation has failed. `why_top` tells how."""


class LimitError(LamveeError):
    """A limit on time, facts or memory was passed."""


class LamveeWarning(UserWarning):
    """There is a result, but perhaps not the one that was meant."""


def warn(texts: Iterable[str]) -> None:
    """Issues the warnings as from the first caller outside this package."""
    for text in texts:
        level = 1
        frame: FrameType | None = sys._getframe()
        while frame is not None and frame.f_globals.get("__package__") == __package__:
            level, frame = level + 1, frame.f_back
        warnings.warn(text.removeprefix("warning: "), LamveeWarning, stacklevel=level)
