"""Judge each column that was not read by what it holds, and question those that may matter."""

import numpy as np

from jaxlife._io.advice import option
from jaxlife._io.cells.names import is_time_name, named_role
from jaxlife._io.meaning.interpret import Observations
from jaxlife._io.reading import Reading
from jaxlife._io.table import listed
from jaxlife._io.unread import numbers, words
from jaxlife._io.unread.column import Column

_MOST = 5  # columns that get a warning of their own
_WORDS = (
    words.status,
    words.contradiction,
    words.count,
    words.history,
    words.duplicate,
    words.unit,
    words.date,
    words.subset,
    words.subtotal,
    words.exclusion,
    words.curve,
    words.plotting_positions,
)
_NUMBERS = (
    numbers.count,
    numbers.weight,
    numbers.second_list,
    numbers.earlier_age,
    numbers.later_age,
    numbers.right_truncation,
)


def _is_settled(column: Column) -> bool:
    """Whether the user has said which column has the role that this one's name suggests."""
    given = column.reading.options.columns
    if column.about("suspension") and is_time_name(column.name):
        return False
    suggested = {
        "count": ("number", "weight"),
        "removed": ("removals", "number removed", "number surviving"),
        "time_upper": ("upper", "to"),
        "entry": ("from", "truncation"),
        "right_truncation": ("truncation",),
        "weight": ("weight",),
    }
    if any(given.get(role) == () and column.about(*topics) for role, topics in suggested.items()):
        return True
    return named_role(column.name) in given


def _readings(column: Column) -> str:
    if text := numbers.failure_times(column):
        return text
    if _is_settled(column):
        return ""
    text = words.formula(column) or "".join(check(column) for check in _WORDS)
    column = column._replace(held=column.held.without_strays())
    if not numbers.is_harmless(column):
        text += "".join(check(column) for check in _NUMBERS)
    return text


def question_unread(reading: Reading, seen: Observations) -> None:
    table, doubtful = reading.table, []
    for number in reading.free():
        if number in reading.asked:
            continue
        held = reading.holds(number)
        time = np.fmax(seen.time[held.rows], seen.upper[held.rows]) * reading.options.divisor
        name, handle = table.names[number], table.handle(number)
        units = seen.count[held.rows] + seen.removed[held.rows]
        column = Column(reading, number, name, handle, held, time, seen.failed[held.rows], units)
        if not (text := _readings(column)):
            continue
        doubtful.append(handle)
        if len(doubtful) <= _MOST:
            table.doubts.append(
                f"The column {table.called(number)} was not read, but it may matter.{text} If it "
                f"does not matter, give {option(ignore=[handle])}."
            )
    if len(doubtful) > _MOST:
        table.doubts.append(
            f"More columns were not read, but may matter: {listed(doubtful[_MOST:])}. Give each a "
            f"role, or confirm that it has none with {option(ignore=['NAME'])}."
        )
