"""Several lists of times side by side, stacked into one."""

import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.labels import distinct
from jaxlife._io.cells.names import about, is_time_name, named_role, unit_in, words
from jaxlife._io.cells.status_words import FAILED, NO, WITHDRAWN, YES, word_fate
from jaxlife._io.cells.text import OPEN, key_of, label_text
from jaxlife._io.reading import Reading
from jaxlife._io.table import listed

Blocks = dict[str, list[int]]  # each role's column in each list
_PADDING = frozenset(["", "*", ".", "na", "nan"])  # which fills a short list up to the longest
_PARTNERS = ("status", "count", "removed", "cause", "time_upper", "entry")


def _holding(reading: Reading, column: int, values: frozenset[str]) -> np.ndarray:
    index, texts = distinct(reading.table, column)
    return np.array([text.casefold() in values for text in texts])[index]


def _suggested_role(reading: Reading, column: int) -> str | None:
    """The role of a column such as "status.1" or "Qty B", or of one that holds F and S."""
    name, keys = reading.name(column), reading.holds(column).keys - OPEN
    parts = words(name)
    for form in (name, "".join(parts[:-1]), "".join(parts[1:]), *(w for w in parts if len(w) > 2)):
        if role := named_role(form):
            return role
    stated = keys and all(key in YES | NO or word_fate(key) is not None for key in keys)
    return "status" if stated else None


def could_be_list(reading: Reading, column: int) -> bool:
    held, name = reading.holds(column), reading.name(column)
    if not held.times or held.flags or (held.row_numbers and not is_time_name(name)):
        return False
    other = _suggested_role(reading, column) not in (None, "time", "line")
    return is_time_name(name) or not other or about(name, "failure", "suspension", "censoring")


def _with_partners(reading: Reading, blocks: Blocks) -> Blocks:
    """Add the columns that each list has one of, such as its status."""
    size, used = len(blocks["time"]), {c for columns in blocks.values() for c in columns}
    roles = {c: _suggested_role(reading, c) for c in reading.free() if c not in used}
    ranks = np.argsort(np.argsort(blocks["time"]))
    for role in (r for r in _PARTNERS if r not in blocks and r not in reading.roles):
        found = [column for column, suggested in roles.items() if suggested == role]
        if len(found) == size:
            blocks[role] = [found[rank] for rank in ranks]
        elif found and role != "cause" and any(named_role(reading.name(c)) for c in found):
            names = listed(map(reading.name, found))
            raise InputError(
                f"There are {size} lists of times, but the {role} could be in {names}. Name one "
                f"column for each list, or one for all, with {option(columns={role: 'NAME'})}."
            )
    return blocks


def _labels(reading: Reading, times: list[int]) -> list[str]:
    """What to call each list: the title above it, or its name, or else its number."""
    table = reading.table
    for labels in ([table.titles.get(c, "") for c in times], [table.names[c] for c in times]):
        if all(labels) and len(set(labels)) == len(labels):
            return labels
    return [str(number + 1) for number in range(len(times))]


def _stack(reading: Reading, blocks: Blocks, rows: list[np.ndarray], labels: list[str]) -> int:
    """Put the given rows of each list under those of the first. Return a column of the labels."""
    table, sizes = reading.table, [len(some) for some in rows]
    names = [table.names[column] for column in blocks["time"]]
    if len({unit_in(name) for name in names} - {None}) > 1:
        raise InputError(f"The lists {listed(names)} have different units. Give them one unit.")
    reading.ignored.update(c for c in reading.free() if reading.holds(c).serial_numbers)
    old = table.columns
    table.keep(np.concatenate(rows))
    for role, columns in blocks.items():
        parts = [old[column][some] for column, some in zip(columns, rows, strict=True)]
        if len({part.dtype.kind for part in parts}) > 1:
            parts = [np.fromiter(part, object, len(part)) for part in parts]
        table.columns[columns[0]] = np.concatenate(parts)
        table.headings[columns[0]] = np.repeat([table.names[c] for c in columns], sizes)
        reading.roles[role] = columns[0]
        reading.ignored.update(columns)
        reading.stacked.update(columns)
    table.notes.append(f"The times in {listed(names)} were put into one list.")
    return table.add("heading", np.repeat(np.array(labels, object), sizes))


def _own_rows(reading: Reading, blocks: Blocks, which: int, spaced: bool) -> np.ndarray:
    """A list's rows, without the padding at its end or, if it may be `spaced`, anywhere."""
    empty = np.all([_holding(reading, c[which], _PADDING) for c in blocks.values()], axis=0)
    rows = np.flatnonzero(~empty)
    return rows if spaced or not len(rows) else np.arange(rows[-1] + 1)


def stack_named_lists(reading: Reading) -> None:
    """The user's lists are lines, unless their names are given as the values of a status."""
    given = {role: names for role, names in reading.options.columns.items() if len(names) > 1}
    if not given:
        return
    blocks = {role: [reading.find(name) for name in names] for role, names in given.items()}
    used = [column for columns in blocks.values() for column in columns]
    if "time" not in blocks or {len(c) for c in blocks.values()} != {len(blocks["time"])}:
        raise InputError(
            "A role has one column, or one for each of several lists of times side by side. Name "
            f"as many columns for the {' and the '.join(sorted({*blocks, 'time'}))}."
        )
    if len(set(used)) < len(used) or set(used) - set(reading.free()):
        raise InputError("A column can be in only one list, and have only one role.")
    blocks = _with_partners(reading, blocks)
    names = [reading.table.handle(column) for column in blocks["time"]]
    fates = "status" not in blocks and any(key_of(name) in reading.codes for name in names)
    rows = [_own_rows(reading, blocks, which, fates) for which in range(len(names))]
    if not sum(map(len, rows)):
        raise InputError(f"The columns {listed(names)} are empty. Give at least one unit's time.")
    label = _stack(reading, blocks, rows, names if fates else _labels(reading, blocks["time"]))
    role = "status" if fates else "line"
    if role in reading.roles or (
        not fates and role in map(named_role, map(reading.name, reading.free()))
    ):
        reading.ignored.add(label)
    else:
        reading.roles[role] = label


def _failures_and_survivors(reading: Reading) -> tuple[int, int] | None:
    """A column of the times or dates of failures, and one of those of the other units."""
    free = reading.free()
    others = [c for c in free if about(reading.name(c), "suspension", "last seen")]
    others = [c for c in others if reading.holds(c).dates or could_be_list(reading, c)]
    if len(others) != 1:
        return None
    second, dated = others[0], reading.holds(others[0]).dates
    rest = [c for c in free if c != second and not reading.holds(c).flags]
    rest = [c for c in rest if (reading.holds(c).dates if dated else reading.holds(c).times)]
    times = [] if dated else [c for c in rest if is_time_name(reading.name(c))]
    firsts = times or [c for c in rest if about(reading.name(c), "failure")]
    if len(firsts) != 1 or (times and not is_time_name(reading.name(second))):
        return None  # beside "Hours", "Suspensions" may be a count
    numbers = [c for c in rest if c != firsts[0] and _suggested_role(reading, c) != "count"]
    if not (times or dated or all(about(reading.name(c) or "id", "identifier") for c in numbers)):
        return None  # the times are elsewhere, and these two count units
    return firsts[0], second


def stack_failures_and_survivors(reading: Reading) -> None:
    """Read two lists, or for each unit the time of its failure or else of its last sighting."""
    if reading.has("time", "lower", "upper", "end") or reading.codes:
        return
    if (pair := _failures_and_survivors(reading)) is None:
        return
    names = [reading.name(column) for column in pair]
    failed, other = (~_holding(reading, column, OPEN) for column in pair)
    both, dated = (failed & other).any(), reading.holds(pair[1]).dates
    # Failures that fill the top of a column may be a list of their own, whatever stands beside.
    sighting = about(names[1], "last seen") and not (
        about(names[1], "suspension", "censoring") and failed[: failed.sum()].all()
    )
    if (not both or sighting) and not failed.all() and (failed | other).all():
        blocks, other = {"time": list(pair)}, other & ~failed
    elif not dated and _are_two_lists(reading, pair, failed, other):
        blocks = _with_partners(reading, {"time": list(pair)})
    else:
        if not dated:
            reading.ask(_two_lists_question(reading, pair), pair[1])
        return
    label = _stack(reading, blocks, [np.flatnonzero(failed), np.flatnonzero(other)], names)
    if dated:
        reading.roles["end"] = reading.roles.pop("time")
    if "status" in reading.roles or "status" in map(named_role, map(reading.name, reading.free())):
        reading.ignored.add(label)
    else:
        reading.roles["status"] = label
        reading.codes = {key_of(label_text(names[0])): FAILED, key_of(names[1]): WITHDRAWN}


def _are_two_lists(reading: Reading, pair: tuple[int, int], *filled: np.ndarray) -> bool:
    """Each starts at the top, and nothing suggests that a row is one unit with both times."""
    rest = {c: _suggested_role(reading, c) for c in reading.free() if c not in pair}
    beside = [role for c, role in rest.items() if role or not reading.holds(c).row_numbers]
    if not set(beside) <= {"count", "cause"} or beside.count("count") not in (0, 2):
        return False
    if not about(reading.name(pair[1]), "suspension"):
        return False
    packed = all(rows[: rows.sum()].all() for rows in filled)
    plural = any(word.endswith("s") for word in words(reading.name(pair[1])))
    uneven = not filled[1].all()
    return packed and (plural or uneven) and not (reading.holds(pair[1]).values == 0).any()


def two_lists(reading: Reading, failures: int, survivors: int) -> str:
    names = [reading.table.handle(column) for column in (failures, survivors)]
    return option(columns={"time": names}, status={"failed": names[0], "withdrawn": names[1]})


def _two_lists_question(reading: Reading, pair: tuple[int, int]) -> str:
    first, second = map(reading.table.called, pair)
    return (
        f"The column {second} was not read. If it lists further units, which did not fail, and "
        f"{first} lists those that did, give {two_lists(reading, *pair)}. If each row is one unit "
        "with both times, give the earlier one as its time, with a status column. If "
        f"{second} does not matter, give {option(ignore=[reading.table.handle(pair[1])])}."
    )


def failures_or_test_times(reading: Reading, columns: list[int]) -> str:
    """Advice for a time that only the failures have, beside one as late that every unit has."""
    if len(columns) != 2:
        return ""
    first, second = sorted(columns, key=lambda column: reading.holds(column).filled.all())
    some, every = reading.holds(first).numbers, reading.holds(second).numbers
    named = about(reading.name(first), "failure") and is_time_name(reading.name(first))
    if not named or some is None or every is None or about(reading.name(second), "failure"):
        return ""
    if np.isnan(every).any() or not np.isnan(some).any() or (some > every).any():
        return ""
    return (
        f" If {reading.table.called(first)} is empty for the units that did not fail, fill those "
        f"cells from {reading.table.called(second)}, add a status column, and give "
        f"{naming('time', reading.table.handle(first))}."
    )


def side_by_side(reading: Reading, columns: list[int]) -> str:
    """How to read some columns as lists of times, or "" if they cannot be."""
    names = [reading.table.handle(column) for column in sorted(columns)]
    units = {unit_in(reading.name(column)) for column in columns} - {None}
    ends = any(about(reading.name(column), "from", "installed", "date") for column in columns)
    if not 1 < len(names) <= 50 or len(units) > 1 or ends:
        return ""
    full_name = reading.table.full_name
    survivors = [c for c in columns if about(full_name(c), "suspension", "last seen")]
    censored = [column for column in columns if about(full_name(column), "censoring")]
    if len(survivors) == 1 and len(columns) == 2 and set(censored) <= set(survivors):
        failures = next(column for column in columns if column not in survivors)
        return (
            f" If {quoted(full_name(survivors[0]))} lists the units that did not fail, give "
            f"{two_lists(reading, failures, survivors[0])}."
        )
    if survivors or censored:
        fates = {"failed": "NAME", "withdrawn": "NAME"}
        return (
            " If they are lists of units with different fates, say which is which, as in "
            f"{option(columns={'time': names}, status=fates)}."
        )
    return (
        f" If {listed(names)} hold the times of groups side by side, give "
        f"{option(columns={'time': names})}."
    )
