"""Whether each row is a failure or a withdrawal."""

import re
from collections.abc import Mapping

import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._io.advice import naming, option
from jaxlife._io.cells.amounts import says_several
from jaxlife._io.cells.labels import distinct
from jaxlife._io.cells.names import about, named_role
from jaxlife._io.cells.status_words import (
    FAILED,
    IN_INTERVAL,
    MEANINGS,
    NEVER_A_CAUSE,
    NO,
    UNSTATED,
    WITHDRAWN,
    YES,
    Codes,
    legend_sense,
    one_means_failed,
    says_survived,
    suggests_failure,
    usual_codes,
)
from jaxlife._io.cells.text import OPEN, key_of
from jaxlife._io.reading import Reading
from jaxlife._io.table import listed

_SAY = (
    "Say what each value means, as in --status failed=A --status withdrawn=B (in Python, "
    "status={'failed': A, 'withdrawn': B}); left_censored is the third meaning."
)
_SHOWN = MEANINGS | {"failed in the interval": IN_INTERVAL}
# As a cause, these may mean that nothing failed. PM is preventive maintenance.
_NO_FAILURE = re.compile(r"[0?]|p\.? ?m\.?|maintenance")
_ZERO_FAILED = re.compile(r"\b0\s*=\s*(fail|event|dea|die)", re.IGNORECASE)


def _stated(codes: Codes, keys: list[str], causes: bool) -> Codes:
    """The user's codes, and the one meaning that is then left for the other values."""
    rest = [key for key in keys if key and key not in codes]
    unused = {FAILED, WITHDRAWN} - set(codes.values())
    if causes and FAILED in unused:
        return dict.fromkeys(keys, FAILED) | codes
    return codes | {rest[0]: unused.pop()} if len(rest) == len(unused) == 1 else codes


def _question_sense(reading: Reading, column: int, keys: dict[str, str]) -> None:
    """The column's name gave 1 its meaning, but a legend or the user may intend the other."""
    table, name = reading.table, reading.name(column)
    sense = one_means_failed(name)
    beside = (text for c in reading.free() for text in reading.holds(c).texts[:20])
    legend = " ".join([table.preamble, *beside])
    if legend_sense(legend) is (not sense) or (sense and _ZERO_FAILED.search(legend)):
        reason = "but a legend in the data says otherwise"
    elif not sense and not named_role(name) and reading.options.columns.get("status"):
        reason = "as its name suggests"
    elif sense and not (suggests_failure(name) or legend_sense(legend)):
        reason = "though its name does not say so"
    else:
        return
    yes, no = ([text for text in keys if keys[text] in side] for side in (YES, NO))
    ways = [
        option(status={k: v for k, v in (("failed", failed), ("withdrawn", others)) if v})
        for failed, others in ((yes, no), (no, yes))
    ]
    table.doubts.append(
        f"In {table.called(column)}, 1 or yes was read as {'failed' if sense else 'withdrawn'}, "
        f"{reason}. If it marks a failure, give {ways[0]}. If it marks a unit that did not fail, "
        f"give {ways[1]}."
    )


def read_status(reading: Reading, marked: bool) -> np.ndarray | None:
    """Each row's fate, or None if no column states it.

    The user's codes may be those of causes or, if the times are `marked`, those of their marks.
    """
    table, roles, codes = reading.table, reading.roles, reading.codes
    column = roles.get("status", roles.get("cause") if codes and not marked else None)
    if column is None:
        if codes and not marked:
            raise InputError(f"There is no status column. Name it with {naming('status')}.")
        return None
    index, texts = distinct(table, column)
    keys, name = [key_of(text) for text in texts], table.names[column]
    fates: Mapping[str, int]
    if codes:
        fates, reason = _stated(codes, keys, column == roles.get("cause")), "it has no meaning yet."
    else:
        fates, reason = usual_codes(name, frozenset(keys[:1000]))
    status = np.array([fates.get(key, UNSTATED) for key in keys])[index]
    if (status == UNSTATED).any():
        way_out = _SAY
        if about(name, "number failed") and all(key.isdecimal() for key in keys):
            counted = option(columns={"count": table.handle(column)})
            way_out += f" If the column counts the failures in each row, give {counted}."
        elif about(name, "share"):
            way_out = f"If the rows are points of a curve, give the numbers of units. {_SAY}"
        elif several := next(filter(says_several, texts[:1000]), None):
            way_out = (
                f"If {quoted(several)} stands for several units, first move their number to a "
                f"count column. {_SAY}"
            )
        problem = f"{reason} The column has {listed(sorted(texts))}. {way_out}"
        table.refuse(column, status == UNSTATED, problem)
    if not codes and set(keys) <= YES | NO:
        _question_sense(reading, column, dict(zip(texts, keys, strict=True)))
    if codes or not set(keys) <= {"0", "1"} or not one_means_failed(name):
        meanings = [
            f"{listed(values)} as {word.replace('_', '-')}"
            for word, fate in _SHOWN.items()
            if (values := [t for t, key in zip(texts, keys, strict=True) if fates[key] == fate])
        ]
        table.notes.append(f"In {quoted(name)}, read {'; '.join(meanings)}.")
    return status


def question_causes(reading: Reading, failed: np.ndarray) -> list[str]:
    """With no status column, a cause may say that there was no failure. Return such causes."""
    table, column = reading.table, reading.roles.get("cause")
    if column is None or reading.codes or "status" in reading.roles:
        return []
    index, texts = distinct(table, column)
    keys = [key_of(text) for text in texts[:1000]]
    suspects = [
        code
        for code, key in enumerate(keys)
        if key in OPEN
        or _NO_FAILURE.fullmatch(key)
        or says_survived(key)
        or (key == "s" and len(keys) > 1)
    ]
    declared = set(reading.options.causes or ())
    suspects = [
        code
        for code in suspects
        if failed[index == code].any()
        and (texts[code] not in declared or re.fullmatch(f"0|none|s|{NEVER_A_CAUSE}", keys[code]))
    ]
    if not suspects:
        return []
    values = [texts[code] for code in suspects]
    way_out = (
        "If such rows are withdrawals, add a status column or give "
        f"{option(status={'withdrawn': values})}. If every row is a failure, confirm it with "
        f"{naming('status', None)}."
    )
    for code in suspects:
        if re.fullmatch(NEVER_A_CAUSE, keys[code]):
            problem = f"that is hardly a cause of failure. {way_out}"
            table.refuse(column, (index == code) & failed, problem)
    rows = np.isin(index, suspects) & failed
    named = ", with a cause of that name" if texts[index[rows.argmax()]] else ""
    table.doubt(column, rows, f"with no status column, it was read as a failure{named}. {way_out}")
    return values
