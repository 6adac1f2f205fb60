"""Data frames as Arrow can carry them, with nothing lost that an input needs.

A column that the input does not declare matters only for telling rows apart. So where Arrow has no type for one, a
hash of its cells stands in for it.
"""

import sys
from collections.abc import Collection
from typing import Any


def portable(table: Any, declared: Collection[str]) -> Any:
    """The table itself, unless it is a frame of pandas or Polars that must be mended."""
    names = {name.lower() for name in declared}
    if _is_a(table, "pandas", "DataFrame"):
        return _from_pandas(table, names)
    if _is_a(table, "polars", "DataFrame"):
        return _from_polars(table, names)
    if _is_a(table, "polars", "Series"):
        return _from_polars(table.to_frame("cells"), {"cells"}).to_series()
    return table


def _is_a(table: Any, package: str, kind: str) -> bool:
    """Without importing the package: whoever has such a table has done so."""
    return isinstance(table, getattr(sys.modules.get(package), kind, ()))


def _from_pandas(frame: Any, declared: Collection[str]) -> Any:
    import pandas

    # Arrow keeps an index that counts only as a note. One without a name is no part of the rows.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        is_plain = dtype.kind in "biufmM" or isinstance(dtype, pandas.StringDtype | pandas.ArrowDtype)
        if str(name).lower() not in declared and (not is_plain or isinstance(dtype, pandas.SparseDtype)):
            frame.isetitem(position, [hash(repr(cell)) for cell in frame.iloc[:, position]])
    return frame


def _from_polars(frame: Any, declared: Collection[str]) -> Any:
    import polars

    def mended(name: str, dtype: Any) -> Any:
        column = frame.get_column(name)
        is_wide = dtype in (polars.Int128, getattr(polars, "UInt128", polars.Int128))
        if dtype == polars.Null:
            return column.cast(polars.Int8)
        if name.lower() in declared:
            # What is too wide for a decimal is refused as a string.
            wide = column.cast(polars.Decimal(38, 0), strict=False) if is_wide else column
            return wide if wide.null_count() == column.null_count() else column.cast(polars.String)
        if dtype == polars.Object:
            return polars.Series(name, [hash(repr(cell)) for cell in column], polars.Int64)
        return column.hash() if is_wide or dtype.is_nested() else column

    return polars.DataFrame([mended(name, dtype) for name, dtype in frame.schema.items()])
