"""Lamvee: recursive queries on graphs and data frames, kept live.

>>> import lamvee
>>> program = lamvee.compile('''
...     import graph
...     input edge(src: int, dst: int)
...     output path = graph.closure edge
... ''')
>>> sorted(program.run(edge=[(1, 2), (2, 3)])["path"])
[(1, 2), (1, 3), (2, 3)]
"""

from ._engine import Engine, Transaction
from ._errors import CompileError, InputError, LamveeError, LamveeWarning, LimitError, StrictError, TopError
from ._inputs import Rows
from ._native import VERSION
from ._program import Program, compile, load
from ._results import Absence, Change, Derivation, Outputs, Subscription, Table
from ._values import AtLeast, AtMost, List, Opaque, Record, Symbol

__version__ = VERSION

__all__ = [
    "Absence",
    "AtLeast",
    "AtMost",
    "Change",
    "CompileError",
    "Derivation",
    "Engine",
    "InputError",
    "LamveeError",
    "LamveeWarning",
    "LimitError",
    "List",
    "Opaque",
    "Outputs",
    "Program",
    "Record",
    "Rows",
    "StrictError",
    "Subscription",
    "Symbol",
    "Table",
    "TopError",
    "Transaction",
    "compile",
    "load",
]
