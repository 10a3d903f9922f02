"""Columns of times as numbers in one unit, however their cells are written."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._io.advice import option
from jaxlife._io.cells.dates import is_date
from jaxlife._io.cells.labels import distinct
from jaxlife._io.cells.names import SECONDS, about, named_role, unit_called, unit_in
from jaxlife._io.cells.numbers import is_number, plain_numbers
from jaxlife._io.cells.status_words import says_survived
from jaxlife._io.cells.text import key_of
from jaxlife._io.cells.written import DURATION, ELAPSED, Written, in_seconds, parse_time
from jaxlife._io.reading import Reading
from jaxlife._io.table import Table, listed

KEEP_SURVIVORS = (
    "If the unit had not failed, keep its row: give the age at which it was last seen working, "
    "with a status of 0. If the row stands for several units, add a count column."
)
_SHORTHAND = re.compile(
    r"\d ?(?:k|m|mm|mio|mill?|million|thousand)\b|10 ?(?:\^|\*\*|[\u00b2\u00b3\u2074-\u2079])",
    re.IGNORECASE,
)
_LENGTHS = SECONDS | {ELAPSED: 1.0, DURATION: 1.0}


@dataclasses.dataclass
class Ages:
    """One column's times. Each further array is None where no cell has that part."""

    column: int
    values: np.ndarray  # NaN for an empty cell
    uppers: np.ndarray | None = None  # of ranges
    marks: np.ndarray | None = None
    units: np.ndarray | None = None


def _way_out(cell: Any, decimal: str) -> str:
    text = cell.strip() if isinstance(cell, str) else ""
    if is_number(text):
        return f"The decimal mark here is {decimal!r}."
    if is_date(cell):
        ends = option(columns={"start": "NAME", "end": "NAME"})
        return f"Give an age, not a date, or name the two dates of each unit with {ends}."
    if _SHORTHAND.search(text):
        return "Write the number in full: 120000 for 120k, or 1200000 for 1.2M or 1.2x10^6."
    if re.search(r"\d", text) and says_survived(key_of(text)):
        return KEEP_SURVIVORS
    if re.search(r"\d", text) or not text:
        sentence = len(re.findall(r"[^\W\d]{2,}", text)) > 1
        return (
            "Write 410 for a failure, 1500+ for a unit that had not failed, and <0.5 or 100-200 "
            "for a failure before or between times. If the row stands for several units, add a "
            "count column." + (" If the row is only a note, delete it." if sentence else "")
        )
    heading = "If it heads the rows below, say what it means in a status or line column instead."
    if named_role(text) or about(text, "time"):
        return f"{heading} If it only repeats the header, delete its row."
    return f"{KEEP_SURVIVORS} {heading}"


def _settle_clocks(table: Table, column: int, cells: list[Written]) -> list[Written]:
    """8:30 is an elapsed time only if the column's name, or a time past 24:00, says so."""
    parts = np.array([cell.clock for cell in cells])
    unit = unit_in(table.names[column])
    if unit == "minutes":
        return [c._replace(value=c.value / 60) if c.clock == 2 else c for c in cells]
    if unit != "hours":
        table.refuse(
            column,
            parts == 2,
            "that may be hours and minutes, or minutes and seconds. If it is an elapsed time, put "
            "(hours) or (minutes) after the column's name.",
        )
    if unit is None and not any(cell.value >= 86400 for cell in cells if cell.unit):
        table.refuse(
            column,
            parts > 0,
            "that may be a time of day, which is not an age. If it is an elapsed time, put (hours) "
            "after the column's name.",
        )
    return cells


def read_ages(table: Table, column: int, decimal: str) -> Ages:
    cells = table.columns[column]
    if (values := plain_numbers(cells, decimal)) is not None:
        return Ages(column, values)
    row = 0
    try:
        if cells.dtype.kind == "m":
            return Ages(column, in_seconds(cells), units=np.full(len(cells), DURATION))
        parsed = []
        for row, cell in enumerate(cells if cells.dtype.kind == "M" else cells.tolist()):  # noqa: B007
            parsed.append(parse_time(cell, decimal))
    except (ValueError, OverflowError):
        problem = f"that is not a number. {_way_out(cells[row], decimal)}"
        raise table.error(column, row, problem) from None
    if len({cell.unit for cell in parsed if not np.isnan(cell.value)}) > 1:
        table.refuse(
            column,
            np.array([cell.letter for cell in parsed]),
            "the letter may be a unit or a status. Spell a unit out, as in 41 days, or put the "
            "status in a column of its own.",
        )
    if any(cell.clock for cell in parsed):
        parsed = _settle_clocks(table, column, parsed)
    values, uppers, marks, units, *_ = map(np.array, zip(*parsed, strict=True))
    if table.in_file:  # a spreadsheet shows a duration in hours
        units = np.where(
            (units == DURATION) & [not isinstance(c, str) for c in cells], ELAPSED, units
        )
    return Ages(
        column,
        values,
        None if np.isnan(uppers).all() else uppers,
        marks if (marks != "").any() else None,
        units if (units != "").any() else None,
    )


def _units_by_row(reading: Reading) -> np.ndarray | None:
    column = reading.roles.get("time_unit")
    if column is None:
        return None
    index, texts = distinct(reading.table, column)
    units = np.array([unit_called(key_of(text)) or "" for text in texts])[index]
    reading.refuse("time_unit", units == "", f"a unit of time is one of {', '.join(SECONDS)}.")
    return units


def _question_headings(table: Table, columns: Mapping[str, Ages]) -> None:
    names = [table.names[ages.column] for ages in columns.values()]
    if len({unit_in(name) for name in names} - {None}) > 1:
        table.doubts.append(
            f"The names {listed(names)} state different units, but the numbers were read as they "
            f"stand. To convert them, give {option(time_unit='hours')}."
        )


def _common_unit(stated: str | None, found: set[str]) -> str:
    if stated in SECONDS:
        return stated
    shown = {ELAPSED: "hours", DURATION: "days"}
    return min((shown.get(unit, unit) for unit in found), key=SECONDS.__getitem__)


def to_one_unit(reading: Reading, columns: Mapping[str, Ages]) -> None:
    """Convert the times that have units: to the user's, the heading's, or the smallest."""
    table, by_row, wanted = reading.table, _units_by_row(reading), reading.options.unit
    if by_row is None and wanted is None and all(a.units is None for a in columns.values()):
        if len(columns) > 1:
            _question_headings(table, columns)
        return
    main = next(iter(columns.values()))
    heading = None if reading.holds(main.column).dates else unit_in(table.names[main.column])
    found: set[str] = set()
    for ages in columns.values():
        usual = (unit_in(table.names[ages.column]) or heading or "") if by_row is None else by_row
        own = np.full(len(table), "") if ages.units is None else ages.units
        ages.units = np.where(own == "", usual, own)
        needed = (np.isfinite(ages.values) & (ages.values != 0)) | (ages.uppers is not None)
        problem = (
            "its unit is not known. Put the unit after the column's name, as in 'time (hours)'"
        )
        table.refuse(
            ages.column,
            needed & (ages.units == ""),
            problem + (", or give a number as the time unit." if wanted else "."),
        )
        found |= set(np.unique(ages.units[needed]).tolist())
    if not found or (len(found) == 1 and wanted is None and not found <= set(_LENGTHS)):
        return
    if not found <= set(_LENGTHS):
        raise InputError(
            f"Cannot convert between {listed(sorted({*found, wanted or ''} - {''}))}. Give every "
            "time in one unit."
        )
    unit = _common_unit(wanted or heading, found)
    for ages in columns.values():
        assert ages.units is not None
        for other in found - {unit}:
            rows = ages.units == other
            for values in (ages.values, ages.uppers):
                if values is not None:
                    values[rows] = values[rows] * _LENGTHS[other] / SECONDS[unit]
    others = sorted(found & set(SECONDS) - {unit})
    converted = f", converted from {' and '.join(others)}" if others else ""
    table.notes.append(f"The ages are in {unit}{converted}.")
