"""Checks of scalar arguments, each of which returns a plain Python number or a canonical name."""

import math
import numbers
from collections.abc import Collection
from typing import Any, cast

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, unknown


def number(name: str, value: Any) -> float:
    """A finite number."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if real and -1e308 < cast(float, value) < 1e308:
        return float(value)
    raise InputError(f"{name} must be a finite number, not {quoted(value)}.")


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {result:g}.")
    return result


def whole(name: str, value: Any, least: int = 1, most: int = limits.UNITS) -> int:
    result = number(name, value)
    if result != math.floor(result) or not least <= result <= most:
        raise InputError(
            f"{name} must be a whole number from {least:,} to {most:,}, not {result:.15g}."
        )
    return int(result)


def fraction(name: str, value: Any) -> float:
    """A number strictly between 0 and 1, such as a confidence level."""
    result = number(name, value)
    if not 0 < result < 1:
        hint = f" For {result:g}%, give {result / 100:g}." if 1 < result < 100 else ""
        raise InputError(f"{name} must lie between 0 and 1, not {result:g}.{hint}")
    return result


def canonical(names: Collection[str], given: Any) -> Any:
    """The one name that is `given` but for letter case; or `given` itself, for others to judge."""
    if not isinstance(given, str):
        return given
    alike = [name for name in names if name.casefold() == given.casefold()]
    return alike[0] if len(alike) == 1 else given


def choice(kind: str, given: Any, names: Collection[str]) -> str:
    """One of jaxlife's own names, given in any letter case."""
    name = canonical(names, given)
    if not isinstance(name, str) or name not in names:
        raise unknown(kind, given, names)
    return name


def replications(value: Any, least: int = 1) -> int:
    return whole("replications", value, least, limits.REPLICATIONS)
