"""Tables from data in memory. No library is imported: its objects show that it already is."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._io.cells.names import about, named_role
from jaxlife._io.cells.text import label_text
from jaxlife._io.core import Sample, columns_of
from jaxlife._io.table import Table, check_rows


def _is(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _spread(different: list[Any], codes: np.ndarray) -> np.ndarray:
    """The cells that codes stand for. The code -1 is an empty cell."""
    return np.fromiter([*different, None], object, len(different) + 1)[codes]


def _objects(values: Any) -> np.ndarray:
    """One cell for each item, whatever it is: NumPy would make text of [1, "a", nan]."""
    return np.fromiter(values, object, len(values))


def _from_pandas(values: Any) -> np.ndarray:
    kind = values.dtype.kind
    if isinstance(values.dtype, np.dtype) and kind in "iufbmM":
        return values.to_numpy()
    if kind in "iuf":
        return values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy()
    try:
        codes, different = values.factorize()
    except (TypeError, ValueError, NotImplementedError):  # such as lists, which may go unread
        return _objects(values.tolist())
    return _spread(different.tolist(), codes)


def _from_polars(values: Any) -> np.ndarray:
    kind = values.dtype
    if kind.is_integer() and "128" in str(kind):  # NumPy has no such type
        return _objects(values.to_list())
    plain = kind.is_numeric() or kind.is_temporal() or str(kind) in ("String", "Boolean")
    if plain and not getattr(kind, "time_zone", None):
        return values.to_numpy()
    return _objects(values.to_list())


def _column(name: str, values: Any) -> np.ndarray:
    flat = hasattr(values, "__len__") and getattr(values, "ndim", 1) != 0
    if isinstance(values, str | bytes | set | Mapping) or not flat:
        raise InputError(
            f"The column {quoted(name)} must be a flat list or array, one value a row."
        )
    check_rows(len(values))
    if isinstance(values, list | tuple):
        return _objects(values)
    if isinstance(values, np.ma.MaskedArray):
        return _objects(values.tolist())
    if _is(values, "pandas", "Series"):
        cells = _from_pandas(values)
    else:
        cells = _from_polars(values) if _is(values, "polars", "Series") else np.asarray(values)
    if cells.ndim != 1:  # which matters only if the column is read
        return _objects(cells.tolist() if cells.ndim else list(values))
    return cells if cells.dtype.kind in "iufbmMU" else cells.astype(object, copy=False)


def _table(pairs: Any, origin: Any = None) -> Table:
    names, columns, categorical = [], [], set()
    for name, values in pairs:
        names.append(str(name).strip())
        columns.append(_column(names[-1], values))
        if type(getattr(values, "dtype", None)).__name__.startswith(("Categorical", "Enum")):
            categorical.add(names[-1])
        if len(columns[-1]) != len(columns[0]):
            raise InputError(
                f"The column {quoted(names[-1])} has {len(columns[-1]):,} values, but "
                f"{quoted(names[0])} has {len(columns[0]):,}. Give each one value a row."
            )
    origin = origin if isinstance(origin, dict) else {}
    return Table(names, columns, categorical=categorical, origin=origin)


def _censored_data(data: Any) -> Table:
    """SciPy has no public way to get the values back."""
    parts = vars(data)
    exact, left, right = parts["_uncensored"], parts["_left"], parts["_right"]
    lower, upper = parts["_interval"].T
    time = np.r_[exact, np.zeros(len(left)), lower, right]
    columns = {
        "time": time,
        "time_upper": np.r_[exact, left, upper, right],
        "status": (np.arange(len(time)) < len(time) - len(right)).astype(int),
    }
    return _table(columns.items())


def _from_mapping(source: Mapping[Any, Any]) -> Table:
    table = _table(source.items())
    series = [(name, s.index) for name, s in source.items() if _is(s, "pandas", "Series")]
    for name, index in series[1:]:
        if not index.equals(series[0][1]):
            table.doubts.append(
                f"The Series {quoted(series[0][0])} and {quoted(name)} have different indexes, and "
                "were paired by position. To pair them by index, pass pd.DataFrame(columns). To "
                "confirm the positions, pass arrays."
            )
            break
    return table


def _times_alone(source: Any) -> Table:
    table, name = _table([("time", source)]), getattr(source, "name", None)
    if isinstance(name, str) and (named_role(name) not in (None, "time") or about(name, "count")):
        table.doubts.append(
            f"The Series {quoted(name)} was read as a list of failure times. If the times are in "
            "its index, pass series.reset_index(); otherwise, pass an array."
        )
    elif _is(source, "pandas", "Series"):
        levels = [level for level in source.index.names if isinstance(level, str)]
        if unread := [level for level in levels if named_role(level) or about(level, "status")]:
            table.doubts.append(
                f"The Series was read as a list of failure times, without {quoted(unread[0])} in "
                "its index. To read that too, pass series.reset_index(); otherwise, pass an array."
            )
    return table


def turned(table: Table) -> Table:
    """The table whose names are in this one's first column."""
    if not table.names:
        return table
    names = [table.names[0], *map(label_text, table.columns[0])]
    rows = zip(*(cells.astype(object) for cells in table.columns[1:]), strict=True)
    return (
        Table(names, [_objects(table.names[1:]), *map(_objects, rows)])
        if table.names[1:]
        else table
    )


def from_memory(source: Any) -> Table:
    if isinstance(source, Sample):
        columns, origin = columns_of(source)
        return _table(columns.items(), origin)
    if _is(source, "pandas", "DataFrame"):
        index = source.index
        levels = [
            i for i, name in enumerate(index.names) if name is not None and name not in source
        ]
        named = [(index.names[i], index.get_level_values(i).to_series()) for i in levels]
        return _table([*named, *source.items()], source.attrs.get("jaxlife"))
    if _is(source, "polars", "DataFrame"):
        return _table((column.name, column) for column in source.get_columns())
    if _is(source, "scipy.stats", "CensoredData"):
        return _censored_data(source)
    if isinstance(source, Mapping):
        return _from_mapping(source)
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
        return _times_alone(source)
    raise InputError(
        f"Cannot read a sample from {quoted(type(source).__name__)}. Give a path, a pandas or "
        "polars DataFrame, a dict of columns, an array of times or scipy.stats.CensoredData."
    )
