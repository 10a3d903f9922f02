"""Covariates: the terms of a log-linear form, and their values for simulated units."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted, unknown

# Each transform with the value that its column must exceed. 11605 K/eV is 1 / Boltzmann's constant.
_TRANSFORMS: dict[str, tuple[Callable[[Any], Any], float]] = {
    "log": (jnp.log, 0.0),
    "inverse": (lambda x: 1 / x, 0.0),
    "arrhenius": (lambda celsius: 11605 / (celsius + 273.15), -273.15),
}


Setting = tuple[tuple[str, float], ...]  # one value of each covariate


def as_setting(covariates: Mapping[str, float] | None) -> Setting:
    if not isinstance(covariates, Mapping | None):
        raise InputError(f"covariates must be a dict of numbers, not {quoted(covariates)}.")
    return tuple((name, checks.number(name, x)) for name, x in (covariates or {}).items())


def missing_covariate(name: str) -> InputError:
    return InputError(
        f"The model needs the covariate {quoted(name)}. Name that column in covariates= of "
        "jl.read; or, for a simulation, a quantity or a distribution, give its value in "
        "covariates=."
    )


@dataclasses.dataclass(frozen=True)
class Term:
    """A column, as it is or transformed."""

    column: str
    transform: str | None = None

    @classmethod
    def parse(cls, text: object) -> "Term":
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"A term is a column's name, such as 'volts', not {quoted(text)}.")
        match = re.fullmatch(r"(\w+)\((.+)\)", text.strip())
        if match is None:
            return cls(text.strip())
        if match[1] not in _TRANSFORMS:
            raise unknown("transform", match[1], _TRANSFORMS)
        return cls(match[2].strip(), match[1])

    def __call__(self, covariates: Mapping[str, Any]) -> Any:
        value = covariates[self.column]
        return _TRANSFORMS[self.transform][0](value) if self.transform else value

    def check(self, covariates: Mapping[str, np.ndarray]) -> None:
        if self.column not in covariates:
            raise missing_covariate(self.column)
        values = covariates[self.column]
        if self.transform and (values <= _TRANSFORMS[self.transform][1]).any():
            raise InputError(
                f"{self} needs {self.column} above {_TRANSFORMS[self.transform][1]:g}, but it is "
                f"{values.min():g} for some units."
            )

    def __str__(self) -> str:
        return f"{self.transform}({self.column})" if self.transform else self.column


def per_unit(covariates: Any, units: Sequence[int]) -> dict[str, np.ndarray]:
    """A user's covariates for a simulation, as one finite number a unit, line after line."""
    if covariates is None:
        return {}
    if not hasattr(covariates, "items"):
        raise InputError("covariates must map each column's name to its values.")
    columns = {}
    for name, given in covariates.items():
        try:
            columns[str(name)] = np.broadcast_to(np.asarray(given, float), sum(units))
        except (TypeError, ValueError):
            raise InputError(
                f"The covariate {quoted(name)} needs one number, or one for each of the plan's "
                f"{sum(units):,} units, line after line."
            ) from None
        if not np.isfinite(columns[str(name)]).all():
            raise InputError(f"The covariate {quoted(name)} must be finite.")
    return columns
