"""What an unread column of numbers could be.

Each check returns the column's possible readings as sentences, or "" if it has none.
"""

import numpy as np

from jaxlife._io.advice import naming, option
from jaxlife._io.cells.names import is_time_name, unit_in, words
from jaxlife._io.layouts.likely import ends_question
from jaxlife._io.layouts.lists import could_be_list, failures_or_test_times, side_by_side
from jaxlife._io.unread.column import ENDS, TALLIES, Column


def is_harmless(column: Column) -> bool:
    """Whether a column's numbers are serial numbers, or a setting such as a temperature."""
    if column.held.row_numbers:
        failures = column.about("number failed" if column.about("identifier") else "failure")
        return not (failures or column.about("number removed", "number surviving", "weight"))
    if column.about(*TALLIES, "number inspected", "truncation", "cumulative"):
        return False
    if column.held.ones_and_a_crowd or (column.held.ends_early and second_list(column)):
        return False
    if column.about("weight") and len(words(column.name)) == 1:
        return False
    if is_time_name(column.name) and not column.about("identifier"):
        return False
    if column.about("identifier", "setting", "other time", "note") and not unit_in(column.name):
        return True
    numbered = column.held.whole and len(set(column.held.texts)) == len(column.held.rows)
    index = not column.name and column.number == 0 and numbered
    return index or (column.held.serial_numbers and not column.named())


def failure_times(column: Column) -> str:
    """The times of the failures, beside the times on test that were read as failures."""
    main = column.reading.roles.get("time")
    if main is None or not column.open("status") or not column.about("failure"):
        return ""
    return failures_or_test_times(column.reading, [column.number, main])


def _named_tally(column: Column) -> str:
    """Counts that are not those of the units in a row."""
    reading = column.reading
    if column.about("cumulative"):
        advice = (
            " If it is a running total, add a count column with the new units in each row, and "
            "rows for any units that did not fail."
        )
        return "" if reading.has("count") else advice
    if column.about("number surviving") and not column.about("number inspected"):
        return " If it counts the units still working, add a column for the number of failures."
    if not column.open("inspected") or (reading.has("status") and reading.has("count")):
        return ""
    give = option(columns={"inspected": column.handle, "count": "NAME"}, inspection="HOW")
    return f" If it counts the units inspected, name the failures' column too, as in {give}."


def count(column: Column) -> str:
    held, named = column.held, column.named()
    if not held.whole or (is_time_name(column.name) and not column.about(*TALLIES)):
        return ""
    dwindling = column.about("number surviving") and (np.diff(held.values) <= 0).all()
    if column.about("cumulative", "number inspected") or dwindling:
        return _named_tally(column)
    if not column.about(*TALLIES, "weight") and (named or held.flags):
        return ""
    text, full = "", held.filled.all()
    removals = column.about("number removed", "number surviving", "removals")
    if column.open("count") and not removals and (full or named) and (held.values != 1).any():
        give = (
            ("" if full else "fill its empty cells and ") + "give " + naming("count", column.handle)
        )
        text += f" If it counts the units in each row, {give}."
        if column.about("number failed") and not column.reading.has("status", "time_upper"):
            found = option(columns={"count": column.handle}, inspection="repeated")
            text += (
                f" If it counts the failures found since the inspection before, give {found}. "
                "Count any units that did not fail in a column called removed."
            )
    gaps = (held.values == 0).any() or not full
    if column.open("removed") and held.values.any() and (removals or (gaps and not named)):
        give = naming("removed", column.handle)
        text += f" If it counts further units that were withdrawn at the row's time, give {give}."
    return text


def weight(column: Column) -> str:
    values = column.held.values
    if not column.open("weight") or not len(values) or (values < 0).any() or (values == 1).all():
        return ""
    shares = not column.held.whole and np.isclose(values.sum(), [1, len(values)], rtol=1e-3).any()
    if column.about("weight") or (shares and not column.named()):
        return f" If it holds case weights, give {naming('weight', column.handle)}."
    return ""


def _step(values: np.ndarray) -> float:
    """The last decimal place that some numbers use."""
    places = (k for k in range(9) if np.allclose(values, values.round(k), rtol=1e-12, atol=0))
    return 10.0 ** -next(places, 9)


def _repeats_the_times(column: Column) -> bool:
    """Whether a column only has the times again, perhaps in another unit and rounded."""
    values, time = column.held.numbers, column.time
    if values is None or not np.isfinite(values).all():
        return False
    if not np.ptp(values) or not np.ptp(time) or column.about(*ENDS):
        return bool(np.allclose(values, time, rtol=1e-12, atol=0))
    ratio = values.sum() / time.sum()
    rounding = min(_step(values) + _step(time) * abs(ratio), np.ptp(values) / 20)
    return bool(np.allclose(values, time * ratio, rtol=1e-6, atol=rounding))


def _beside_times(column: Column) -> tuple[np.ndarray, np.ndarray] | None:
    """A column's numbers with the times of their rows, if they could be ages."""
    values = column.held.numbers
    if values is None or (column.named() and not column.about(*ENDS)) or column.held.flags:
        return None
    if (values < 0).any() or _repeats_the_times(column):
        return None
    return values[~np.isnan(values)], column.time[~np.isnan(values)]


def earlier_age(column: Column) -> str:
    """An entry, the lower end of an interval, or the reading of a clock at the start."""
    if not column.open("entry") or (pair := _beside_times(column)) is None:
        return ""
    (values, time), reading = pair, column.reading
    if column.about("censoring") and column.about("lower"):
        return " If it has units that failed before a time, give them rows marked 'left censored'."
    if (values > time).any():
        if (
            column.about("entry", "installed", "last inspected")
            and not column.held.calendar_numbers
        ):
            return " If it says when each unit came under observation, give that as an age."
        return ""
    if not column.about(*ENDS) and values.max() <= time.min() / 10:
        return ""
    main = reading.roles.get("time")
    if main is None or reading.has("time_upper") or column.about("entry", "truncation"):
        give = naming("entry", column.handle)
        return f" If it is the age from which each unit was observed, give {give}."
    return ends_question(reading, column.number, main)


def later_age(column: Column) -> str:
    """The upper end of an interval."""
    reading, main = column.reading, column.reading.roles.get("time")
    if main is None or not column.open("time_upper") or column.about("truncation"):
        return ""
    if not _is_later(column):
        return ""
    ends = {"lower": reading.table.handle(main), "upper": column.handle}
    give = option(columns={"time_upper": column.handle} if reading.has("status") else ends)
    return f" If each failure lies between the row's time and this one, give {give}."


def _is_later(column: Column) -> bool:
    if (pair := _beside_times(column)) is None:
        return False
    values, time = pair
    return bool((values >= time).all() and (column.named() or values.min() < 10 * time.max()))


def right_truncation(column: Column) -> str:
    """An age after which a failure could not have been recorded."""
    if not column.open("right_truncation"):
        return ""
    named = (
        column.about("truncation") and not column.about("entry") and column.held.numbers is not None
    )
    if (named and not earlier_age(column)) or (_is_later(column) and not column.named()):
        return (
            " If only the failures before this age could be recorded, the data are "
            f"right-truncated: give {naming('right_truncation', column.handle)}."
        )
    return ""


def second_list(column: Column) -> str:
    reading, held, main = column.reading, column.held, column.reading.roles.get("time")
    if main is None or reading.table.headings or not could_be_list(reading, column.number):
        return ""
    survivors = column.about("suspension")
    if (column.named() and not survivors) or column.about("other time") or (held.values == 0).any():
        return ""
    if held.numbers is None and not is_time_name(column.name) and ":" in "".join(held.texts):
        return ""  # times of day
    if held.numbers is not None:
        ratio = (
            np.median(held.values) / max(np.median(column.time), 1e-300) if len(held.values) else 0
        )
        copy = _repeats_the_times(column)
        if copy or not (0.1 < ratio < 10 or _is_twin(column.name, reading.name(main))):
            return ""
    if not is_time_name(column.name) and not survivors and held.whole and held.values.max() < 10:
        return ""
    twins = [c for c in reading.free() if _is_twin(reading.name(c), column.name)]
    lists = {main, column.number, *(c for c in twins if could_be_list(reading, c))}
    text = side_by_side(reading, sorted(lists))
    if text:  # one warning does for them all
        reading.asked.update(lists)
    return text


def _is_twin(name: str, other: str) -> bool:
    """Whether two names differ in no more than a last word, as "time" and "time.1" do."""
    a, b = words(name), words(other)
    return bool({a, a[:-1]} & {b, b[:-1]} - {()})
