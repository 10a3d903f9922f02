"""A status column under an unusual name, found by what it holds."""

import re

import numpy as np

from jaxlife._io.advice import naming
from jaxlife._io.cells.names import about, words
from jaxlife._io.cells.status_words import (
    FAILED,
    NO,
    WITHDRAWN,
    YES,
    states_its_sense,
    usual_codes,
    word_fate,
)
from jaxlife._io.cells.text import key_of
from jaxlife._io.reading import Reading

# Any check of a unit may give one of these, whereas only a life test gives "suspended".
_VERDICT = re.compile(
    "p|pass|passed|ok|okay|good|intact|working|operating|operational|functional|functioning"
)
# A name with any other word, as "Leak test result" has, may be that of another check.
_OF_THE_LIFE_TEST = re.compile(
    r"status|state|results?|outcome|verdict|condition|disposition|(?:pass|fail)\w*|[pf]|n?ok"
    r"|notes?|remarks?|comments?|unit|item|part|specimen|sample|device|test|life|endurance"
    r"|durability|fatigue|final|end|at|of|or|the|unnamed|\d+"
)


def _survivors(reading: Reading, column: int) -> set[str]:
    keys = reading.holds(column).keys
    codes = usual_codes(reading.name(column), frozenset(keys))[0]
    return {key for key in keys if codes.get(key) == WITHDRAWN}


def _passed_at_the_end(reading: Reading, column: int) -> bool:
    """Whether several units passed, all at the last time, as when a test is stopped."""
    survivors = _survivors(reading, column)
    held, main = reading.holds(column), reading.roles.get("time")
    if main is None or (times := reading.holds(main).whole_column) is None:
        return False
    mine = np.array([key_of(text) in survivors for text in held.texts])
    last = times[held.rows] == times.max()
    return bool(mine.sum() > 1 and last[mine].all() and not last.all())


def _is_another_check(reading: Reading, column: int) -> bool:
    """Whether the column could hold the verdicts of a check, such as a leak test."""
    survivors, name = _survivors(reading, column), reading.name(column)
    verdicts = survivors and all(map(_VERDICT.fullmatch, survivors))
    return bool(verdicts) and not all(map(_OF_THE_LIFE_TEST.fullmatch, words(name)))


def _is_status(reading: Reading, column: int) -> bool:
    name, keys = reading.name(column), reading.holds(column).keys
    if about(name, "other check") or len(keys) > 12:
        return False
    if keys <= YES | {"ok", "okay", "good"} and not about(name, "failure", "suspension"):
        return False  # in every row, this may only say that the record is valid
    if keys <= YES | NO:
        return states_its_sense(name)
    codes = usual_codes(name, frozenset(keys))[0]
    if not all(key in codes and key not in YES | NO for key in keys):
        return False
    if _is_another_check(reading, column) and not _passed_at_the_end(reading, column):
        return False
    if about(name, "status"):
        return WITHDRAWN in codes.values()
    spelled = {word_fate(key) for key in keys if len(key) > 1} | {codes.get("")}
    return {FAILED, WITHDRAWN} <= spelled


def find_status(reading: Reading) -> None:
    """The one column whose every cell says that a unit failed or that it did not."""
    if "status" in reading.roles or (reading.codes and reading.has("cause")):
        return
    if reading.has("time_upper"):  # which states fates too, and may disagree
        return
    found = [column for column in reading.free() if _is_status(reading, column)]
    if len(found) != 1:
        return
    reading.roles["status"] = column = found[0]
    if _is_another_check(reading, column):
        table = reading.table
        table.doubts.append(
            f"The column {table.called(column)} was read as the status, since the units that "
            "passed all have the last time. If those units had not failed, confirm it: give "
            f"{naming('status', table.handle(column))}. If the column is the result of another "
            f"check, and every unit failed, give {naming('status', None)}."
        )
