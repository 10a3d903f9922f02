"""A quantity of one line against that of another, or under one setting against another."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jax import Array
from jax.tree_util import Partial

from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import Label, as_label
from jaxlife._model.covariates import Setting, as_setting
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import special
from jaxlife._numerics.transforms import POSITIVE, REAL, UNIT, Range
from jaxlife._quantities.of_line import (
    Numbers,
    OfLine,
    quantile,
)
from jaxlife._quantities.target import Item, Quantity


@dataclasses.dataclass(frozen=True)
class _Contrast(Quantity):
    quantity: OfLine
    lines: tuple[str, str]
    ratio: bool

    def conditions(self) -> list[tuple[Setting, tuple[float, ...]]]:
        return self.quantity.conditions()

    def items(self, layout: Layout) -> list[Item]:
        first, second = (
            dataclasses.replace(self.quantity, line=line).items(layout) for line in self.lines
        )
        kind = POSITIVE if self.ratio else Range(-1, 1) if self.quantity.range == UNIT else REAL
        word, sign = ("ratio", "/") if self.ratio else ("difference", "-")
        pair = f"{self.lines[0]} {sign} {self.lines[1]}"
        return [
            Item(
                Label(f"{word} of {a.label.name}", pair, a.label.cause),
                kind,
                Partial(_contrasted, self.ratio, kind, a.range, a.linked, b.linked),
            )
            for a, b in zip(first, second, strict=True)
        ]


def _contrasted(
    ratio: bool, kind: Range, own: Range, first: Any, second: Any, theta: Theta
) -> Array:
    x, y = first(theta), second(theta)
    if not ratio:
        return kind.unconstrain(own.constrain(x) - own.constrain(y))
    return special.softplus(-y) - special.softplus(-x) if own == UNIT else x - y


def line_pair(first: Any, second: Any) -> tuple[str, str]:
    if as_label(first) == as_label(second):
        raise InputError(f"Compare two different lines, not {quoted(first)} with itself.")
    return as_label(first), as_label(second)


def _contrast(quantity: Quantity, first: Any, second: Any, ratio: bool) -> Quantity:
    if not isinstance(quantity, OfLine) or quantity.line is not None:
        raise InputError(
            "A difference or a ratio needs a quantity that each line has, given without line=, "
            "such as jl.quantities.quantile(0.1)."
        )
    return _Contrast(quantity, line_pair(first, second), ratio)


def difference(quantity: Quantity, first: Any, second: Any) -> Quantity:
    """The quantity in the line `first` minus the same in the line `second`.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_two_lines())
        >>> quantity = jl.quantities.difference(jl.quantities.mean_life(), "X", "Y")
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.004])
    """
    return _contrast(quantity, first, second, ratio=False)


def ratio(quantity: Quantity, first: Any, second: Any) -> Quantity:
    """The quantity in the line `first` over the same in the line `second`.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_two_lines())
        >>> quantity = jl.quantities.ratio(jl.quantities.mean_life(), "X", "Y")
        >>> fit.estimate(quantity).estimate.round(3)
        array([1.007])
    """
    return _contrast(quantity, first, second, ratio=True)


@dataclasses.dataclass(frozen=True)
class _Acceleration(Quantity):
    use: Quantity
    test: Quantity

    def conditions(self) -> list[tuple[Setting, tuple[float, ...]]]:
        return [(setting, ()) for setting, _ in self.use.conditions()]

    def items(self, layout: Layout) -> list[Item]:
        return [
            Item(
                a.label._replace(name=f"acceleration_factor{_between(a.label, b.label)}"),
                POSITIVE,
                Partial(_contrasted, True, POSITIVE, POSITIVE, a.linked, b.linked),
            )
            for a, b in zip(self.use.items(layout), self.test.items(layout), strict=True)
        ]


def _between(use: Label, test: Label) -> str:
    """From the names of two quantiles: the share, and the two settings."""
    return f"{test.name.removeprefix('quantile')} against {use.name.partition(' at ')[2]}"


def acceleration_factor(
    use: Mapping[str, float | str],
    test: Mapping[str, float | str],
    *,
    p: Numbers = 0.5,
    line: Any = None,
    cause: Any = None,
) -> Quantity:
    """How many times longer life is under the covariates `use` than under those of the `test`.

    It is the ratio of the times by which a share p has failed. Where the covariates act only on a
    scale of time, every p gives the same factor.

    Examples:
        >>> rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20]}
        >>> model = jl.Model("exponential", log_linear={"rate": "volts"})
        >>> fit = jl.fit(model, jl.read(rows, covariates=["volts"]))
        >>> quantity = jl.quantities.acceleration_factor({"volts": 10}, {"volts": 20})
        >>> fit.estimate(quantity).estimate.round(3)
        array([4.])
    """
    if not (as_setting(use) and as_setting(test)):
        raise InputError("use and test must each give the covariates, as in {'volts': 10}.")
    return _Acceleration(*(quantile(p, line=line, cause=cause, covariates=x) for x in (use, test)))
