"""The user's options for reading, checked."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._io.cells.names import ROLES, SECONDS, unit_called
from jaxlife._io.cells.status_words import MEANINGS, Codes
from jaxlife._io.cells.text import key_of, label_text


@dataclasses.dataclass(frozen=True)
class Options:
    """See `jl.read` for their meanings."""

    columns: dict[str, tuple[str, ...]]  # no name where the user said that no column has the role
    codes: Codes
    ignore: tuple[str, ...]
    covariates: tuple[str, ...]
    reference: dict[str, str]
    lines: tuple[str, ...] | None
    causes: tuple[str, ...] | None
    divisor: float
    unit: str | None  # in which to give dates and durations
    decimal: str | None
    encoding: str | None
    sheet: str | None
    transpose: bool
    inspection: str | None
    date_order: str | None
    observed_until: Any
    has_plan: bool


def checked_columns(columns: Any) -> dict[str, tuple[str, ...]]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError("columns must map roles to names, as in columns={'time': 'Hours'}.")
    found = {}
    for role, names in columns.items():
        if role not in ROLES:
            raise unknown("role of a column", role, ROLES)
        several = names if isinstance(names, list) else [] if names is None else [names]
        found[role] = tuple(map(str, several))
    return found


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
        if fate not in MEANINGS:
            raise unknown("status", fate, MEANINGS)
        for value in values if isinstance(values, list | tuple | set | np.ndarray) else [values]:
            if codes.setdefault(key_of(label_text(value)), MEANINGS[fate]) != MEANINGS[fate]:
                raise InputError(f"status gives the value {quoted(value)} two meanings.")
    return codes


def checked_names(argument: str, names: Any) -> tuple[str, ...]:
    if isinstance(names, str):
        return (names,)
    if isinstance(names, Mapping) or not hasattr(names, "__iter__"):
        raise InputError(f"{argument} must be a list of column names, not {quoted(names)}.")
    return tuple(map(str, names))


def checked_reference(reference: Any) -> dict[str, str]:
    if not isinstance(reference, Mapping | None):
        raise InputError("reference must map factors to levels, as in reference={'supplier': 'B'}.")
    return {str(name): label_text(level) for name, level in (reference or {}).items()}


def checked_choice(argument: str, value: Any, *choices: Any) -> Any:
    """One of the choices, in any letter case, or None."""
    chosen = value.casefold() if isinstance(value, str) else value
    if chosen is not None and not (isinstance(chosen, str | int | np.bool_) and chosen in choices):
        allowed = f"{', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}"
        raise InputError(f"{argument} must be {allowed}, not {quoted(value)}.")
    return chosen


def checked_unit(time_unit: Any) -> tuple[float, str | None]:
    """The number that divides every time, and the name of a unit of time."""
    if not isinstance(time_unit, str):
        return checks.positive("time_unit", time_unit), None
    if (unit := unit_called(time_unit)) not in SECONDS:
        raise InputError(
            f"time_unit must be a finite number, or one of {', '.join(SECONDS)}, not "
            f"{quoted(time_unit)}."
        )
    return 1.0, unit
