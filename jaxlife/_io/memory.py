"""Tables from data in memory. No library is imported: its objects show that it already is."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base.display import view
from jaxlife._base.errors import InputError, quoted
from jaxlife._io.table import Table, check_rows
from jaxlife._sample.sample import Sample, origin


def _is(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _spread(different: list[Any], codes: np.ndarray) -> np.ndarray:
    """The cells that codes stand for. The code -1 is an empty cell."""
    return np.fromiter([*different, None], object, len(different) + 1)[codes]


def _column(name: str, values: Any) -> np.ndarray:
    wrong = InputError(f"The column {quoted(name)} must be a flat list or array, one value a row.")
    if isinstance(values, str | bytes | set | Mapping) or getattr(values, "ndim", 1) != 1:
        raise wrong
    if not hasattr(values, "__len__"):
        raise wrong
    check_rows(len(values))
    if _is(values, "pandas", "Series"):
        if values.dtype.kind in "iuf" and values.hasnans and not isinstance(values.dtype, np.dtype):
            return values.to_numpy(float, na_value=np.nan)
        if values.dtype.kind not in "iufmM" and values.dtype != bool:
            try:
                codes, different = values.factorize()
            except TypeError:  # such as lists, which only matter if the column is read
                return values.to_numpy(object)
            return _spread(different.tolist(), codes)
        cells = values.to_numpy()
    elif isinstance(values, np.ma.MaskedArray):
        cells = np.array(values.tolist(), object)
    elif isinstance(values, list | tuple):  # NumPy would make text of [1, "a", nan]
        cells = np.fromiter(values, object, len(values))
    else:
        cells = np.asarray(values)
    if cells.ndim != 1:
        raise wrong
    return cells if cells.dtype.kind in "iufbmMU" else cells.astype(object, copy=False)


def _table(pairs: Any, origin: Any = None) -> Table:
    names, columns = [], []
    for name, values in pairs:
        names.append(str(name).strip())
        columns.append(_column(names[-1], values))
        if len(columns[-1]) != len(columns[0]):
            raise InputError(
                f"The column {quoted(names[-1])} has {len(columns[-1]):,} values, but "
                f"{quoted(names[0])} has {len(columns[0]):,}. Give each one value a row."
            )
    return Table(names, columns, origin=origin if isinstance(origin, dict) else {})


def _censored_data(data: Any) -> Table:
    """SciPy has no public way to get the values back."""
    exact, left, right, (lower, upper) = data._uncensored, data._left, data._right, data._interval.T  # noqa: SLF001
    time = np.r_[exact, np.zeros(len(left)), lower, right]
    columns = {
        "time": time,
        "time_upper": np.r_[exact, left, upper, right],
        "status": (np.arange(len(time)) < len(time) - len(right)).astype(int),
    }
    return _table(columns.items())


def from_memory(source: Any) -> Table:
    if isinstance(source, Sample):
        return _table(view(source).columns().items(), origin(source))
    if _is(source, "pandas", "DataFrame"):
        levels = [name for name in source.index.names if name is not None and name not in source]
        frame = source.reset_index(levels) if levels else source
        return _table(frame.items(), source.attrs.get("jaxlife"))
    if _is(source, "polars", "DataFrame"):
        return _table((column.name, column.to_numpy()) for column in source.get_columns())
    if _is(source, "scipy.stats", "CensoredData"):
        return _censored_data(source)
    if isinstance(source, Mapping):
        return _table(source.items())
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _table((name, source[name]) for name in source.dtype.names)
    if isinstance(source, list | tuple | range) or hasattr(source, "__array__"):
        shape: tuple[int, ...] = getattr(source, "shape", (0,))
        if len(shape) == 2 and shape[1] == 1:
            return _table([("time", np.asarray(source)[:, 0])])
        nested = isinstance(source, list | tuple) and any(
            isinstance(first, list | tuple | Mapping | np.ndarray) for first in source[:1]
        )
        if len(shape) != 1 or nested:
            raise InputError(
                "An array alone must be one column of times. Name several columns, as in "
                "{'time': times, 'status': failed}."
            )
        return _table([("time", source)])
    raise InputError(
        f"Cannot read a sample from {quoted(type(source).__name__)}. Give a path, a pandas or "
        "polars DataFrame, a dict of columns, an array of times or scipy.stats.CensoredData."
    )
