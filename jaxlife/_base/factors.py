"""Factors: covariates of text. Inside the package, a factor's column holds its levels' indices."""

from collections.abc import Iterable, Mapping

import numpy as np

from jaxlife._base.errors import quoted
from jaxlife._base.labels import in_order

Factors = Mapping[str, tuple[str, ...]]  # each one's levels, of which the first is the reference


def reference_first(levels: Iterable[str], reference: str | None) -> tuple[str, ...]:
    return tuple(sorted(in_order(levels), key=lambda level: level != reference))


def labelled(columns: Mapping[str, np.ndarray], factors: Factors) -> dict[str, np.ndarray]:
    """Covariates as users see them."""
    return {
        name: np.array(factors[name], object)[x.astype(int)] if name in factors else x
        for name, x in columns.items()
    }


def value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def reference_notes(factors: Factors) -> list[str]:
    return [
        f"{name} is a factor of {len(levels)} level(s), and its reference is {quoted(levels[0])}."
        for name, levels in factors.items()
    ]
