"""A sample's table as CSV text."""

import csv
import re
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from jaxlife._base.display import Columns
from jaxlife._base.factors import Factors
from jaxlife._base.labels import Labels, in_order
from jaxlife._base.spreadsheet import spreadsheet_safe

_ROWS_AT_ONCE = 65_536


def are_floats(labels: Iterable[str]) -> bool:
    """Whether labels are 1.0, 2.0, ..., as pandas writes whole numbers in a column with gaps."""
    filled = list(filter(None, labels))
    return bool(filled) and all(re.fullmatch(r"[0-9]+\.0", label) for label in filled)


def _cells(values: np.ndarray) -> list[Any]:
    """None is an empty cell, and a float is written with the digits that restore it."""
    if values.dtype != object:
        return np.where(np.isnan(values), None, values.astype(object)).tolist()  # type: ignore[call-overload]
    safe = {label: label and spreadsheet_safe(label) for label in set(values)}
    return [safe[label] for label in values]


def _declarations(
    columns: Columns, lines: Labels, causes: Labels, factors: Factors
) -> list[list[Any]]:
    """Rows of no units at time 0, for labels that a reader would sort or shorten."""
    named = [[label for label in labels if label is not None] for labels in (lines, causes)]
    every = [*named, *factors.values()]
    if all(tuple(labels) == in_order(labels) and not are_floats(labels) for labels in every):
        return []
    rows = []
    for index in range(max(len(lines), len(causes))):
        cells: dict[str, Any] = {"replication": 1, "status": 1, "time_upper": None}
        cells["right_truncation"] = None
        cells |= {name: spreadsheet_safe(levels[0]) for name, levels in factors.items()}
        for name, labels in zip(("line", "cause"), named, strict=True):
            if labels:
                cells[name] = spreadsheet_safe(labels[min(index, len(labels) - 1)])
        rows.append([cells.get(name, 0) for name in columns])
    return rows


def write_csv(
    stream: IO[str], columns: Columns, lines: Labels, causes: Labels, factors: Factors
) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(spreadsheet_safe, columns))
    writer.writerows(_declarations(columns, lines, causes, factors))
    for start in range(0, len(columns["time"]), _ROWS_AT_ONCE):
        cells = [
            _cells(np.asarray(values[start : start + _ROWS_AT_ONCE])) for values in columns.values()
        ]
        writer.writerows(zip(*cells, strict=True))
