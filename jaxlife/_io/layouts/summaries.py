"""Rows under the data that sum them up, and would pass for more units."""

import re
from collections.abc import Iterator

import numpy as np

from jaxlife._base.errors import quoted
from jaxlife._io.cells.names import about, folded, named_role
from jaxlife._io.cells.numbers import is_number, loose_numbers, plain_numbers
from jaxlife._io.cells.status_words import word_fate
from jaxlife._io.cells.text import is_open, key_of, label_text
from jaxlife._io.reading import Reading
from jaxlife._io.table import Table

_LAST = 15  # rows, among which a summary is looked for
_SHORT = 2000  # rows, of a table in which one is looked for anywhere
_ANYWHERE = re.compile(r"\b(?:(?:sub)?total|sum|mean|average|avg|mt[tb]f)\b", re.IGNORECASE)
_OF = r"(?: (?:of )?(?:time|life|lifetime|hours|cycles|days|units|failures?|all|to|between))*"
_SURE = re.compile(
    r"(?:(?:grand |sub ?)?totals?|sum|mean|average|avg|mt[tb]f|median|variance"
    rf"|(?:std?|standard)\.? ?dev\w*(?:\.[sp])?|s\.?d\.?|std){_OF}(?: ?\(.*\))?\W*"
)
# These are also ordinary labels, so they count only beside a sure one.
_WEAK = re.compile(rf"(?:n|count|min|max|minimum|maximum|range|cv|var|b\d+|beta|eta){_OF}\W*")
_WAY_OUT = "Delete every summary row. If it is a unit, move its row to the top."


def _label(table: Table, row: int, words: re.Pattern[str]) -> int | None:
    """The column in which a row has such a word."""
    for column, cells in enumerate(table.columns):
        cell = cells[row] if cells.dtype.kind in "OU" else None
        if isinstance(cell, str) and len(cell) < 60 and words.fullmatch(key_of(cell)):
            return column
    return None


def _numbers(cells: np.ndarray) -> np.ndarray | None:
    values = plain_numbers(cells, ".")
    return loose_numbers(cells) if values is None else values


def _rounds_to(value: float, statistic: float) -> bool:
    """Whether a value is a statistic, rounded to three significant digits or more."""
    return any(value == float(f"{statistic:.{digits}g}") for digits in range(3, 16)) or bool(
        np.isclose(value, statistic, rtol=1e-9, atol=0)
    )


def _sums_up(table: Table, first: int) -> bool:
    """Whether a row from `first` on holds the sum, or another statistic, of a column above it."""
    for name, cells in zip(table.names, table.columns, strict=True):
        if about(name, "identifier", "setting") and not named_role(name):
            continue
        above, below = (
            _numbers(cells[:first]),
            [_numbers(cells[[r]]) for r in range(first, len(cells))],
        )
        if above is None or len(above := above[np.isfinite(above)]) < 2 or above.max() <= 1:
            continue
        statistics = [above.sum()]
        if np.ptp(above):
            statistics += [above.mean(), np.median(above), above.std(), above.std(ddof=1)]
        for value in (each[0] for each in below if each is not None):
            if np.isclose(statistics, value, rtol=1e-3, atol=0).any():
                return True
    return False


def _after_gap(table: Table, row: int) -> bool:
    """Whether an empty row sets a row off from the others, which follow each other closely."""
    numbers = table.row_numbers()
    return numbers[row] - numbers[row - 1] > 1 and numbers[row - 1] - numbers[row - 2] == 1


def _has_status(table: Table, row: int) -> bool:
    texts = (cells[row] for cells in table.columns if cells.dtype.kind in "OU")
    return any(isinstance(text, str) and word_fate(key_of(text)) is not None for text in texts)


def _first_summary(table: Table) -> tuple[int, int] | None:
    """The first of the last rows that are labelled as summaries, and a sure label's column."""
    first, found = len(table), None
    for row in range(len(table) - 1, max(len(table) - _LAST, 1), -1):
        column = _label(table, row, _SURE)
        if column is None and _label(table, row, _WEAK) is None:
            break
        if column is not None:
            if list(map(str, table.columns[column])).count(str(table.columns[column][row])) > 1:
                break
            found = column
        first = row
    return None if found is None else (first, found)


def drop_summary_rows(reading: Reading) -> None:
    """Skip the rows that are certainly summaries, and question those that are only labelled so."""
    table = reading.table
    if (found := _first_summary(table)) is None:
        return
    first, column = found
    name, given = table.names[column], reading.options.columns
    labels = named_role(name) in ("line", "cause") or folded(name) in {
        folded(each) for role in ("line", "cause") for each in given.get(role, ())
    }
    above = table.columns[column][:first][-_LAST:]
    among_numbers = any(map(is_number, above)) and all(is_number(c) or is_open(c) for c in above)
    set_apart = not labels and (among_numbers or _after_gap(table, first))
    if (set_apart or _sums_up(table, first)) and not _has_status(table, first):
        word = quoted(label_text(table.columns[column][first]) or "the next")
        table.notes.append(f"Skipped {len(table) - first} summary row(s) at the end, from {word}.")
        table.keep(np.arange(first))
    elif not labels:
        place = table.place(column, first)
        table.doubts.append(
            f"{place}: the row looks like a summary of the others, but was read as data. If it is "
            "a summary, delete it. If it is a unit, give it another label."
        )


def _stands_out(table: Table, row: int) -> bool:
    """Whether a row has an empty cell, or a word, where the rows above it have none."""
    for cells in table.columns:
        if cells.dtype.kind in "Of":
            above = cells[max(row - _LAST, 0) : row]
            if is_open(cells[row]) and not any(map(is_open, above)):
                return True
            if not is_number(cells[row]) and all(map(is_number, above)):
                return True
    return _after_gap(table, row)


def _statistic(value: float, above: np.ndarray, count: np.ndarray) -> str | None:
    totals = {"sum": above.sum(), "total time": above @ count, "mean": above.mean()}
    close = (kind for kind, total in totals.items() if abs(value - total) <= 0.005 * value)
    return next((k for k in close if _rounds_to(value, totals[k]) and np.ptp(above)), None)


def _has_own_word(table: Table, row: int, among_words: bool) -> bool:
    """Whether a row has a word that no other has, which may be a label in any language."""
    for cells in (cells for cells in table.columns if cells.dtype.kind in "OU"):
        word, above = label_text(cells[row]), list(map(label_text, cells[max(row - 200, 0) : row]))
        unlike = among_words or all(re.search(r"\d", text) for text in above)
        if re.fullmatch(r"\D{3,}", word) and not is_open(word) and word not in above and unlike:
            return True
    return False


def _labelled_rows(table: Table) -> list[int]:
    """The rows anywhere in a short table that have a summary's word, as "Lot A mean" does."""
    texts = [c.tolist() for c in table.columns if c.dtype.kind in "OU" and len(table) <= _SHORT]
    return [
        row
        for row, cells in enumerate(zip(*texts, strict=True))
        if _ANYWHERE.search(" ".join(cell for cell in cells if isinstance(cell, str)))
    ]


def _summary_rows(table: Table, time: np.ndarray, count: np.ndarray) -> Iterator[tuple[int, str]]:
    """The rows that may be summaries, each with the reason."""
    for row in _labelled_rows(table)[:_LAST]:
        for first in range(max(row - 200, 0), row - 1):
            if kind := _statistic(time[row], time[first:row], count[first:row]):
                yield row, f"it equals the {kind} of some times above"
    for row in range(max(len(time) - 3, 3), len(time)):
        kind, last = _statistic(time[row], time[:row], count[:row]), row == len(time) - 1
        if kind is not None:
            plain = len(table.columns) == 1 or _has_own_word(table, row, kind == "sum")
            if (last and plain) or _stands_out(table, row):
                yield row, f"it equals the {kind} of the times above"
        elif table.in_file and _is_word_among_numbers(table.columns[0], row):
            yield row, "its row has a word where the others have a number"
        elif table.in_file and _is_word_among_serials(table.columns[0], row):
            yield row, "its row has a word where the others have a serial number"


def _is_word_among_numbers(cells: np.ndarray, row: int) -> bool:
    word = label_text(cells[row])
    numbers = all(map(is_number, cells[max(row - _LAST, 0) : row]))
    return numbers and bool(re.match(r"[^\W\d]{3}", word)) and not is_open(word)


def _is_word_among_serials(cells: np.ndarray, row: int) -> bool:
    """Whether a label such as "Weibull eta" or "B10" follows labels such as U1, U2 and U3."""
    word, above = key_of(label_text(cells[row])), list(map(label_text, cells[:row][-_LAST:]))
    shapes = {re.sub(r"\d+", "0", key_of(text)) for text in above}
    serials = len(set(above)) == len(above) and len(shapes) == 1
    label = _WEAK.fullmatch(word) or re.fullmatch(r"\D{3,}", word)
    return serials and bool(label) and not is_open(word) and re.sub(r"\d+", "0", word) not in shapes


def question_summary_rows(reading: Reading, time: np.ndarray, count: np.ndarray) -> None:
    """Without a sure label, a sum or a mean shows by its value, and by being unlike the others.

    A row with a status is a unit, and nobody appends a sum to an array of times.
    """
    table, column = reading.table, reading.roles.get("time")
    if column is None or reading.has("status", "time_upper") or table.headings:
        return
    if table.in_file or reading.free() or reading.ignored:
        for row, reason in _summary_rows(table, time, count):
            table.doubts.append(
                f"{table.place(column, row)}: it was read as a unit, but {reason}, so the row may "
                f"be a summary. {_WAY_OUT}"
            )
            return
        if len(time) > 2 and _label(table, 0, _SURE) is not None:
            _question_first_row(table, column, time, count)


def _question_first_row(table: Table, column: int, time: np.ndarray, count: np.ndarray) -> None:
    if kind := _statistic(time[0], time[1:], count[1:]):
        table.doubts.append(
            f"{table.place(column, 0)}: it was read as a unit, but it equals the {kind} of the "
            "times below. If it is a summary, delete its row. If not, give it another label."
        )
