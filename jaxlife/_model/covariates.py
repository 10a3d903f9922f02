"""Covariates: the terms of a log-linear form, and their values for simulated units."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted, unknown, warn
from jaxlife._base.factors import Factors, reference_first, value_text
from jaxlife._base.labels import as_label, as_spelled, plain_spaces
from jaxlife._numerics.arrays import namespace
from jaxlife._sample.profiles import (
    as_profiles,
    changing,
    decoded,
    encoded,
    every_level,
    expanded,
    is_carrier,
    ramp_of,
)

# Each transform with the value that its column must exceed. 11605 K/eV is 1 / Boltzmann's constant.
_TRANSFORMS: dict[str, tuple[Callable[[Any], Any], float]] = {
    "log": (lambda x: namespace(x).log(x), 0.0),
    "inverse": (lambda x: 1 / x, 0.0),
    "arrhenius": (lambda celsius: 11605 / (celsius + 273.15), -273.15),
}


Setting = tuple[tuple[str, float | str], ...]  # one value of each covariate


def as_setting(covariates: Mapping[str, float | str] | None) -> Setting:
    if not isinstance(covariates, Mapping | None):
        raise InputError(
            f"covariates must be a dict of numbers or levels, not {quoted(covariates)}."
        )
    given = dict(covariates or {})
    if profiles := {name: each for name, x in given.items() if (each := as_profiles(x))}:
        if any(len(each) > 1 for each in profiles.values()):
            raise InputError("Give one profile of stress here, and not one for each line.")
        given |= {name: x[0] for name, x in encoded(profiles).items()}
    return tuple(
        (name, str(x) if isinstance(x, str | bool | np.bool_) else checks.number(name, x))
        for name, x in given.items()
    )


def setting_words(setting: Setting) -> dict[str, str]:
    values = dict(setting)
    names = changing(values)
    return {
        name: str(decoded(name, values)) if name in names else value_text(value)  # type: ignore[arg-type]
        for name, value in setting
        if not is_carrier(name)
    }


def coded(name: str, value: float | str, factors: Factors) -> float:
    """A covariate's value as kernels take it."""
    if name not in factors:
        return checks.number(name, value)
    if (level := as_spelled(value, factors[name])) not in factors[name]:
        raise unknown(f"level of {name},", level, factors[name])
    return float(factors[name].index(level))


def missing_covariate(name: str) -> InputError:
    return InputError(
        f"The model needs the covariate {quoted(name)}. Name that column in covariates= of "
        "jl.read; or, for a simulation, a quantity or a distribution, give its value in "
        "covariates=."
    )


@dataclasses.dataclass(frozen=True)
class Term:
    """A column, as it is or transformed; or the indicator of one level of a factor."""

    column: str
    transform: str | None = None
    level: tuple[int, str] | None = None  # its index and its label

    @classmethod
    def parse(cls, text: object) -> "Term":
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"A term is a column's name, such as 'volts', not {quoted(text)}.")
        match = re.fullmatch(r"(\w+)\((.+)\)", text.strip())
        if match is None:
            return cls(text.strip())
        return cls(match[2].strip(), checks.choice("transform", match[1], _TRANSFORMS))

    def expanded(self, factors: Factors) -> list["Term"]:
        """For a factor, an indicator of each level but the reference."""
        if (levels := factors.get(self.column)) is None:
            return [self]
        if self.transform:
            raise InputError(
                f"{self} needs numbers, but {self.column} is a factor, with levels such as "
                f"{quoted(levels[0])}. Give it plain numbers, or use the term {self.column!r}."
            )
        if len(levels) < 2:
            raise InputError(
                f"Every unit has the level {quoted(levels[0])} of {self.column}, so there is "
                "nothing to compare it with. Leave it out of log_linear."
            )
        return [Term(self.column, None, level) for level in enumerate(levels)][1:]

    def __call__(self, covariates: Mapping[str, Any]) -> Any:
        value = covariates[self.column]
        if self.level:
            return namespace(value).where(value == self.level[0], 1.0, 0.0)
        return _TRANSFORMS[self.transform][0](value) if self.transform else value

    def check(self, covariates: Mapping[str, np.ndarray]) -> None:
        if self.column not in covariates:
            raise missing_covariate(self.column)
        values = every_level(covariates)[0][self.column]
        if line := ramp_of(self.column, covariates):
            values = np.r_[values, line[0] + 1e-9 * line[1]]
        if self.transform and (values <= _TRANSFORMS[self.transform][1]).any():
            raise InputError(
                f"{self} needs {self.column} above {_TRANSFORMS[self.transform][1]:g}, but it is "
                f"{values.min():g} for some units."
            )

    def question(self, covariates: Mapping[str, np.ndarray]) -> None:
        values = every_level(covariates)[0][self.column]
        if self.transform == "arrhenius" and values.size and values.min() >= 273:
            warn(
                f"{self} takes degrees Celsius, but {self.column} is never below "
                f"{values.min():g}, which looks like kelvin. If it is, subtract 273.15, or use "
                f"inverse({self.column})."
            )

    def __str__(self) -> str:
        if self.level:
            return f"{self.column}={self.level[1]}"
        return f"{self.transform}({self.column})" if self.transform else self.column


def _labels(name: str, given: Any, stated: tuple[str, ...]) -> np.ndarray | None:
    """A user's values as labels. Numbers are labels only if the truth has `stated` levels."""
    with contextlib.suppress(TypeError, ValueError):
        np.asarray(given, float)
        if not stated:
            return None
        given = np.frompyfunc(as_label, 1, 1)(np.asarray(given, object))
    cells = np.asarray(given, object)
    text = [isinstance(cell, str) and bool(cell.strip()) for cell in cells.flat]
    if not any(text):
        return None
    if not all(text):
        raise InputError(f"The covariate {quoted(name)} needs only numbers, or only labels.")
    found, index = np.unique(np.char.strip(cells.astype(str)), return_inverse=True)
    spellings = {plain_spaces(label): label for label in (*found[::-1].tolist(), *stated)}
    return np.array([spellings[plain_spaces(label)] for label in found.tolist()])[index]


def without_text(covariates: Any, truth: Any) -> tuple[dict[str, Any], Factors]:
    """A user's covariates for a simulation, with each factor as the indices of its levels.

    The reference is the first level for which the truth has no slope.
    """
    if covariates is None:
        return {}, {}
    if not hasattr(covariates, "items"):
        raise InputError("covariates must map each column's name to its values.")
    columns, factors = expanded({str(name): given for name, given in covariates.items()}), {}
    terms = [str(name).partition(":")[2] for name in truth] if isinstance(truth, Mapping) else []
    for name, given in columns.items():
        stated = tuple(
            term.removeprefix(f"{name}=")
            for term in terms
            if term.startswith(f"{name}=") and term not in columns
        )
        if (labels := _labels(name, given, stated)) is not None:
            found, index = np.unique(labels, return_inverse=True)
            checks.whole(f"The number of levels of {name}", len(found), most=limits.LEVELS)
            levels = reference_first(found.tolist(), None)
            reference = next((level for level in levels if level not in stated), None)
            factors[name] = reference_first(levels, reference)
            columns[name] = np.array([factors[name].index(x) for x in found], float)[index]
    return columns, factors


def per_unit(covariates: Mapping[str, Any], units: Sequence[int]) -> dict[str, np.ndarray]:
    """The same columns, as one finite number a unit, line after line."""
    if covariates and sum(units) > limits.SIMULATED_UNITS:
        raise InputError(f"At most {limits.SIMULATED_UNITS:,} simulated units may have covariates.")
    columns = {}
    for name in changing(covariates):
        if (count := np.size(covariates[name])) not in (1, len(units)):
            raise InputError(
                f"{quoted(name)} has {count} profiles of stress, but the plan has {len(units)} "
                "line(s). Give one for all lines or one for each, and make a line of the units "
                "that share a profile."
            )
    for name, given in covariates.items():
        try:
            values = np.asarray(given, float)
            values = values.repeat(units) if values.shape == (len(units),) else values
            columns[str(name)] = np.broadcast_to(values, sum(units))
        except (TypeError, ValueError):
            raise InputError(
                f"The covariate {quoted(name)} needs one value, one for each line, or one for "
                f"each of the plan's {sum(units):,} units, line after line."
            ) from None
        if not np.isfinite(columns[str(name)]).all():
            raise InputError(f"The covariate {quoted(name)} must be finite.")
    return columns
