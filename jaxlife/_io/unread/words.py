"""What an unread column of words or codes could be.

Each check returns the column's possible readings as sentences, or "" if it has none.
"""

import re
from collections.abc import Collection

import numpy as np

from jaxlife._io.advice import naming, option
from jaxlife._io.cells.amounts import several_units
from jaxlife._io.cells.names import SECONDS, is_time_name, unit_called
from jaxlife._io.cells.status_words import (
    FAILED,
    LEFT_CENSORED,
    NO,
    UNSTATED,
    WITHDRAWN,
    YES,
    one_means_failed,
    says_survived,
    word_codes,
    word_fate,
)
from jaxlife._io.cells.text import OPEN, key_of
from jaxlife._io.layouts.likely import units_named
from jaxlife._io.sources.workbook import Placeholder, Uncomputed
from jaxlife._io.table import listed
from jaxlife._io.unread.column import Column

_CODES = ({"-1", "0", "1", "2"}, {"e", "l", "r", "i", "rc", "lc", "ic"})
_MOST_CAUSES = 30  # columns among which those of causes are looked for
_MARKS = frozenset(["x", "*", "+", ">", "\u2713", "\u2714", "\u221a", "\u2022", "\u00d7"])


def _as_status(column: Column, withdrawn: Collection[str], left: Collection[str] = ()) -> str:
    """The options that read the values of some keys as withdrawals, and the others as failures."""
    texts = sorted({key_of(text): text for text in column.held.texts}.values())
    status: dict[str, list[str]] = {}
    for text in texts:
        key = key_of(text)
        meaning = "withdrawn" if key in withdrawn else "left_censored" if key in left else "failed"
        status.setdefault(meaning, []).append(text)
    if len(texts) > 8 or max(map(len, texts)) > 60:
        some = listed(status["withdrawn"], 3).replace("''", "an empty cell")
        return f" If {some} marks a unit that did not fail, add a status column."
    marks = " or ".join(repr(text) if text else "an empty cell" for text in status["withdrawn"])
    give = option(columns={"status": column.handle}, status=status)
    others = status.get("failed", [])
    unsure = len(others) > 1 and any(word_fate(key_of(text)) != FAILED for text in others)
    rest = ", and every other unit failed" if unsure else ""
    return f" If {marks} marks a unit that did not fail{rest}, give {give}."


def _survivals(column: Column) -> set[str]:
    return set(filter(says_survived, column.held.keys)) if column.held.numbers is None else set()


def _in_words(column: Column) -> str:
    keys, survived = column.held.keys, _survivals(column)
    codes = word_codes(keys)
    withdrawn = survived | {key for key, fate in codes.items() if fate == WITHDRAWN}
    if "" in keys and column.held.texts[0] and withdrawn and FAILED in map(word_fate, keys):
        return " Fill in its empty cells, so that each row says whether its unit failed."
    if survived or (withdrawn and keys - {""} <= set(codes)):
        left = [key for key, fate in codes.items() if fate == LEFT_CENSORED]
        return _as_status(column, withdrawn, left)
    others = [key for key in keys if codes.get(key) != FAILED]
    if column.about("setting") and max(map(len, keys)) == 1:
        return ""  # such as F and M
    if 0 < len(others) < len(keys) and (len(keys) == 2 or column.about("status")):
        return _as_status(column, others)
    return ""


def _in_flags(column: Column) -> str:
    keys, marks = column.held.keys, column.held.keys - {""}
    if not marks or not (marks <= YES | NO or (len(marks) == 1 and marks <= _MARKS)):
        return ""
    yes = keys & (YES | _MARKS)
    sense, no = one_means_failed(column.name), keys - yes
    sides = [yes] if sense is False else [no] if sense and column.about("failure") else [no, yes]
    return "".join(_as_status(column, side) for side in sides if side)


def _in_marked_causes(column: Column) -> str:
    """A few columns of marks, of which no row has more than one."""
    reading, yes, names = column.reading, YES | _MARKS, []
    marked: set[int] = set()
    for other in reading.free()[:_MOST_CAUSES]:
        held = reading.holds(other)
        if held.keys & yes and held.keys <= yes | NO | {""}:
            marks = [text for text in set(held.texts) if key_of(text) in yes]
            rows = held.rows[np.isin(held.texts, marks)].tolist()
            if not marked.isdisjoint(rows):
                return ""
            marked.update(rows)
            names.append(reading.name(other))
    if column.name not in names or len(names) < 2:
        return ""
    return (
        f" If {listed(names)} each mark one cause of failure, replace them by a cause column and a "
        "status column."
    )


def _only_at_the_end(column: Column) -> bool:
    """Whether several units share the last time, and a value that the other rows do not have."""
    last, texts = column.time == column.time.max(), np.array(column.held.texts)
    shared = 1 < last.sum() < len(last) and len(set(texts[last])) == 1
    return shared and not set(texts[last]) & set(texts[~last])


def _missing_at_the_end(column: Column) -> str:
    """A fact about each failure, such as its cost, that the units at the last time lack."""
    held, last = column.held, column.time == column.time.max()
    if len(held.keys) < 3 or column.named() or not _only_at_the_end(column):
        return ""
    text = held.texts[int(last.argmax())]
    if key_of(text) not in OPEN and not re.fullmatch(r"\W*0[0.,]*\W*", text):
        return ""
    return _as_status(column, [key_of(text)])


def _in_two_kinds(column: Column) -> str:
    """Two words in any language, or one mark and empty cells, that part the rows in two."""
    held = column.held
    if len(held.keys) != 2 or held.numbers is not None or held.dates:
        return ""
    marks = [text for text in held.texts if text]
    if "" in held.keys:  # a word that stands only once is a note
        parted = len(marks) > 1 or not any(map(str.isalnum, marks[0]))
    else:
        parted = len(marks) > 2 and not column.about("note")
    return "".join(_as_status(column, [key]) for key in sorted(held.keys)) if parted else ""


def _in_codes(column: Column) -> str:
    held = column.held
    nothing = held.keys & {"", "-", "none"}
    only_if_failed = column.about("failure", "defect") or (held.dates and column.about("taken out"))
    if held.dates and column.reading.has("end") and column.about("failure", "taken out"):
        return ""  # a second end, for which `date` has advice
    if only_if_failed and nothing and held.keys > nothing:
        return _as_status(column, nothing)
    if len(held.keys) < 2 or column.named() or is_time_name(column.name) or held.row_numbers:
        return ""
    if held.numbers is None and len(held.keys) < len(held.rows) and _only_at_the_end(column):
        return _as_status(column, [key_of(held.texts[int(column.time.argmax())])])
    named = column.about("status") and (held.numbers is None or held.whole) and not held.dates
    if (named and len(held.keys) <= 6) or any(held.keys <= codes for codes in _CODES):
        give = option(columns={"status": column.handle}, status={"failed": "A", "withdrawn": "B"})
        return f" If it holds codes, say what they mean, as in {give}."
    return _in_two_kinds(column)


def _disagrees(column: Column) -> bool:
    """Whether a word gives some row another fate than the one that was read."""
    codes = word_codes(column.held.keys)
    said = np.array([codes.get(key_of(text), UNSTATED) for text in column.held.texts])
    return bool((said == np.where(column.failed, WITHDRAWN, FAILED)).any())


def status(column: Column) -> str:
    reading = column.reading
    if not column.open("status") or reading.codes:
        return ""
    if reading.has("lower") and column.held.numbers is None and not _disagrees(column):
        return ""  # the two ends say it all
    numbering = column.held.row_numbers and not column.name
    other = numbering or (column.about("identifier", "setting") and not column.about("status"))
    text = _in_words(column)
    if not (text or other):
        flags = _in_flags(column)
        text = _in_marked_causes(column) + flags if flags else _in_codes(column)
    text = text or _missing_at_the_end(column)
    return text and f" It looks like a status.{text}"


def contradiction(column: Column) -> str:
    """A word for a survivor, in a row whose status says that it failed."""
    if not column.reading.has("status") or column.about("other check", "note"):
        return ""
    survivals = _survivals(column) - (set() if column.about("status") else {"ok", "good", "pass"})
    rows = [key_of(text) in survivals for text in column.held.texts] & column.failed
    if not rows.any():
        return ""
    return (
        f" It has {column.held.texts[int(rows.argmax())][:60]!r} in a row that was read as a "
        "failure. If that unit did not fail, correct its status."
    )


def count(column: Column) -> str:
    """A note or a label for several units, in a row that was read as one."""
    held = column.held
    numeric = held.numbers is not None and not column.about("serial")  # where 3,4 is two units
    if numeric or held.dates or column.reading.options.columns.get("count") == ():
        return ""
    several = several_units(held.texts, serials=column.about("serial", "identifier"))
    for text, units in zip(held.texts, column.units, strict=True):
        if units == 1 and text in several:
            return (
                f" It has {text[:60]!r} in a row that was read as one unit. If a row stands for "
                "several units, give each row's number of units in a count column."
            )
    return ""


def history(column: Column) -> str:
    """A unit's label in several rows of rising age, as in a log of inspections or repairs."""
    if not column.about("serial") or column.reading.has("entry", "start", "count"):
        return ""
    rows = np.flatnonzero(column.held.filled)
    labels = np.array(column.held.texts)[rows]
    order = np.argsort(labels, kind="stable")
    again = labels[order][1:] == labels[order][:-1]
    before, after = rows[order][:-1][again], rows[order][1:][again]
    if len(after) < 2 or (column.time[after] <= column.time[before]).any():
        return ""
    if not column.failed[before].any():
        advice = (
            "If they are inspections of one unit, give it one row, with the age at which it was "
            "last seen working as lower, and any at which it was found failed as upper."
        )
    elif (after - before == 1).all():  # unlike numbers that start again in each group
        advice = (
            "If they are the running age of one unit that was renewed at each failure, subtract "
            "from each time the one before it."
        )
    else:
        return ""
    label = column.held.texts[after[0]][:60]
    return f" Several rows have {label!r}, and each was read as another unit. {advice}"


def duplicate(column: Column) -> str:
    """A unit's label in two rows of the same age, as when each of its faults has a row."""
    if not column.about("serial") or column.reading.has("count"):
        return ""
    held = column.held
    labels = np.array(held.texts)
    again = (labels[1:] == labels[:-1]) & (column.time[1:] == column.time[:-1]) & held.filled[1:]
    if not again.any():
        return ""
    ages = set(zip(held.texts, column.time.tolist(), strict=True))
    if 2 * len(held.keys) <= len(labels) and len(ages) > len(held.keys):  # the labels of groups
        return ""
    return (
        f" Two rows have {held.texts[int(again.argmax())][:60]!r} and the same time, and each was "
        "read as another unit. If they are one unit, give it one row."
    )


def unit(column: Column) -> str:
    units = units_named(column.reading, column.number)
    spelled = any(len(key) > 2 and unit_called(key) for key in column.held.keys)
    mixed = len(units - {None}) > 1 or (len(units) > 1 and spelled and column.about("unit"))
    if not mixed or not column.open("time_unit"):
        return ""
    if None in units and not (column.about("unit") or column.held.keys & OPEN):
        return ""
    if units <= set(SECONDS):
        give = naming("time_unit", column.handle)
        return (
            f" It has {listed(sorted(column.held.keys))}."
            f" If it is the unit of each time, give {give}."
        )
    return f" If it is the unit of each time, convert {listed(sorted(column.held.keys))} to one."


def date(column: Column) -> str:
    reading = column.reading
    if not (reading.has("end") and (column.held.dates or column.held.calendar_numbers)):
        return ""
    if column.about("last seen", "failure", "taken out", "to"):
        return (
            " If it ends some units' lives, put each unit's last date in one column, with a status."
        )
    if column.about("entry") and column.open("entry"):
        return f" If observation began on this date, give {naming('entry', column.handle)}."
    return ""


def formula(column: Column) -> str:
    kinds = set(map(type, column.held.cells.tolist())) if column.reading.table.from_sheet else set()
    if column.name and kinds & {Uncomputed, Placeholder}:
        return (
            " Its formulas were saved without their values. If it matters, open the file in a "
            "spreadsheet, and save it again."
        )
    return ""


def subset(column: Column) -> str:
    if not column.about("subset") or len(column.held.keys - {""}) < 2 or not column.open("line"):
        return ""
    text = f" If it names groups of units, give {naming('line', column.handle)}."
    if column.open("cause"):
        text += f" If it names causes of failure, give {naming('cause', column.handle)}."
    return text


def curve(column: Column) -> str:
    shares = column.about("share") and column.about("failure", "survival")
    if shares and len(column.held.values) and not column.reading.has("status", "count"):
        return " If the rows are points of a curve, and not units, give the numbers of units."
    return ""


def _falls_with_time(column: Column) -> bool:
    """Whether every row has a share or a percentage, which is the lower the later the row."""
    values = column.held.values
    if len(values) < max(len(column.time), 3) or values.min() < 0 or values.max() > 100:
        return False
    return bool(np.ptp(values) and (np.diff(values[np.lexsort([-values, column.time])]) <= 0).all())


def plotting_positions(column: Column) -> str:
    """Ranks that end well short of 1 were worked out for more units than there are rows."""
    values, rows = column.held.values, len(column.reading.table)
    if not (len(values) and column.failed.all()):
        return ""
    whole = 100 if values.max() > 1 else 1
    if column.about("plotting position"):
        top = end = values.max() / whole
    elif column.about("reliability") and _falls_with_time(column):
        top, end = 1 - values.min() / whole, values.min() / whole
    else:
        return ""
    if column.reading.has("count", "removed") or top >= 0.9 * (rows - 1) / rows:
        return ""
    return (
        f" It ends at {end:.0%}, but every unit was read as a failure. If more units were tested, "
        "add them, with their ages and a status column."
    )


def exclusion(column: Column) -> str:
    keys = column.held.keys
    if column.about("exclusion") and len(keys) > 1 and keys <= YES | NO | _MARKS | {""}:
        return " If it marks rows that are to be left out, delete those rows."
    return ""


def subtotal(column: Column) -> str:
    totals = [
        key for key in column.held.keys if re.search(r"^(sub ?|grand )?totals?\b| total$", key)
    ]
    rows = sum(key_of(text) in totals for text in column.held.texts[:-1]) if totals else 0
    if 0 < rows < len(column.held.rows) / 2 and not column.about("note"):
        return f" If its rows with {listed(totals, 3)} sum up other rows, delete them."
    return ""
