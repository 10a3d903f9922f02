"""Whether each row is a failure or a withdrawal."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._io.labels import distinct, label_text
from jaxlife._io.names import Roles, naming, one_means_failed
from jaxlife._io.table import Table, listed

FAILED, WITHDRAWN, LEFT_CENSORED = range(3)
_FATES = {"failed": FAILED, "withdrawn": WITHDRAWN, "left_censored": LEFT_CENSORED}
_WORDS = {
    FAILED: "f|fail|fails|failed|failure|event|dead|death|died|broken|uncensored|observed|exact",
    WITHDRAWN: "s|c|cens|censor|(right ?)?censored|suspend|suspended|suspension|withdrawn"
    "|withdrawal|removed|survived|survivor|surviving|alive|(still )?running|working|unfailed"
    "|not failed|no failure|run ?out",
    LEFT_CENSORED: "left ?censored",
}
_YES = frozenset(["1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"])
_NO = frozenset(["0", "false", "no", "n", "falsch", "faux", "falso"])
_SAY = (
    "Say what each value means, as in --status failed=A --status withdrawn=B (in Python, "
    "status={'failed': A, 'withdrawn': B}); left_censored is the third meaning."
)

Codes = dict[str, int]  # a cell's key to its fate


def _key(text: str) -> str:
    words = " ".join(re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", text.casefold()).split())
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", words)


def _word(key: str) -> int | None:
    return next((fate for fate, words in _WORDS.items() if re.fullmatch(words, key)), None)


def checked_codes(status: Any) -> Codes:
    """The user's `status` argument, turned inside out."""
    if status is None:
        return {}
    if not isinstance(status, Mapping):
        raise InputError(
            "status gives the meaning of values, as in status={'failed': 2, 'withdrawn': 1}. To "
            "name the column, use columns={'status': NAME}."
        )
    codes: Codes = {}
    for fate, values in status.items():
        if fate not in _FATES:
            raise unknown("status", fate, _FATES)
        for value in values if isinstance(values, list | tuple | set | np.ndarray) else [values]:
            if codes.setdefault(_key(label_text(value)), _FATES[fate]) != _FATES[fate]:
                raise InputError(f"status gives the value {quoted(value)} two meanings.")
    return codes


def _usual(name: str, keys: list[str]) -> tuple[Codes, str]:
    """The fates of the values that have only one reading, and why the others have none."""
    sense, found = one_means_failed(name), set(keys)
    if {"f", "t"} <= found and sense is not False:
        return {}, "T and F may be true and false, or terminated and failed."
    if {"c", "s"} <= found and "f" not in found:
        return {}, "beside S, a C may be censored or complete."
    codes = {key: fate for key in keys if (fate := _word(key)) is not None}
    if sense is not None:
        codes |= {key: FAILED if (key in _YES) == sense else WITHDRAWN for key in _YES | _NO}
    if "-1" in found:
        return codes, "programs disagree on what -1, 0 and 1 mean."
    if "2" in found:
        return codes, (
            "in R's 1/2 coding 2 is a failure and 1 a withdrawal, but elsewhere 2 is a withdrawal "
            "or a second cause."
        )
    if sense is None and found & (_YES | _NO):
        return codes, "under this name, 1 means a failure in some data and a withdrawal in others."
    return codes, "a status is 1 or 0, failed or censored, F or S, or true or false."


def _stated(codes: Codes, keys: list[str], causes: bool) -> Codes:
    """The user's codes, and the one meaning that is then left for the other values."""
    rest = [key for key in keys if key and key not in codes]
    unused = {FAILED, WITHDRAWN} - set(codes.values())
    if causes and FAILED in unused:
        return dict.fromkeys(keys, FAILED) | codes
    return codes | {rest[0]: unused.pop()} if len(rest) == len(unused) == 1 else codes


def read_status(table: Table, roles: Roles, codes: Codes) -> np.ndarray | None:
    """Each row's fate, or None if nothing states it. The user's codes may be those of causes."""
    column = roles.get("status", roles.get("cause") if codes else None)
    if column is None:
        if codes:
            raise InputError(f"There is no status column. Name it with {naming('status')}.")
        return None
    index, texts = distinct(table, column)
    keys, name = [_key(text) for text in texts], table.names[column]
    if codes:
        fates, reason = _stated(codes, keys, column == roles.get("cause")), "it has no meaning yet."
    else:
        fates, reason = _usual(name, keys[:1000])
    status = np.array([fates.get(key, -1) for key in keys])[index]
    table.refuse(column, status < 0, f"{reason} The column has {listed(sorted(texts))}. {_SAY}")
    if codes or not set(keys) <= {"0", "1"} or not one_means_failed(name):
        meanings = [
            f"{listed(values)} as {word.replace('_', '-')}"
            for word, fate in _FATES.items()
            if (values := [t for t, key in zip(texts, keys, strict=True) if fates[key] == fate])
        ]
        table.notes.append(f"In {quoted(name)}, read {'; '.join(meanings)}.")
    return status


def question_all_failed(table: Table, roles: Roles, ignored: list[int]) -> None:
    """With no status column every row is a failure. Look for signs that some are not."""
    table.notes.append(
        "There is no status column, so each row's time is that of a failure."
        if roles.get("time_upper") is None
        else "There is no status column, so each row is a failure unless its time_upper is inf."
    )
    confirm = f"If every row is a failure, confirm it with {naming('status', '')}."
    for other in ignored[:100]:
        keys = {_key(label_text(cell)) for cell in table.columns[other][:500]} - {""}
        flags = all(key in _YES | _NO or _word(key) is not None for key in keys)
        if keys and (flags or any(len(key) > 1 and _word(key) == WITHDRAWN for key in keys)):
            name = table.names[other]
            table.doubts.append(
                f"The column {quoted(name)} looks like a status, but was not read. If it is, name "
                f"it with {naming('status', name or 'NAME')}. {confirm}"
            )
    column = roles.get("cause")
    if column is None:
        return
    index, texts = distinct(table, column)
    for code, text in enumerate(texts[:1000]):
        key = _key(text)
        way_out = (
            "If such rows are withdrawals, add a status column or give --status "
            f"withdrawn={text and quoted(text)} (in Python, status={{'withdrawn': {quoted(text)}}})"
            f". {confirm}"
        )
        if len(key) > 1 and _word(key) == WITHDRAWN:
            table.refuse(column, index == code, f"that is hardly a cause of failure. {way_out}")
        if key in ("", "0", "none") or (key == "s" and len(texts) > 1):
            reading = f"with no status column, it was read as a failure. {way_out}"
            table.doubt(column, index == code, reading)
