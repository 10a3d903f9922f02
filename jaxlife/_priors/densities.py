"""The priors that users choose from."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.errors import InputError, first_line, quoted
from jaxlife._base.wrapper import Wrapper
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._numerics.transforms import POSITIVE, REAL, Range
from jaxlife._runtime.traced import Traced, as_floats

# The log of a density, up to a constant, from (x, log x, first number, second number). log x comes
# from the sampler's own scale, so it stays exact where x underflows. A built-in one runs on the
# host too.
Formula = Callable[[Either, Either, Either, Either], Either]


def gamma_formula(x: Array, log_x: Array, shape: Array, rate: Array) -> Array:
    return (shape - 1) * log_x - namespace(x).where(rate > 0, rate * x, 0.0)


def _lognormal_formula(x: Array, log_x: Array, mu: Array, sigma: Array) -> Array:
    return -log_x - ((log_x - mu) / sigma) ** 2 / 2


def _normal_formula(x: Array, log_x: Array, mu: Array, sigma: Array) -> Array:
    return -(((x - mu) / sigma) ** 2) / 2


def _constant_formula(x: Array, log_x: Array, first: Array, second: Array) -> Array:
    return namespace(x).zeros_like(x)


def uniform_formula(x: Array, log_x: Array, lower: Array, upper: Array) -> Array:
    """Constant too, but a sampler takes the ends of its range from the two numbers."""
    return namespace(x).zeros_like(x)


class TracedPrior(NamedTuple):
    formula: Formula  # structure in kernels, which get the numbers as data
    numbers: tuple[float, ...]
    support: Range
    is_improper: Callable[[Range], bool]  # within a parameter's range


def trace_prior(prior: Any, example: Any) -> Traced:
    """A prior's own function, as it is now."""
    try:
        traced = Traced(functools.partial(as_floats, prior.function), example)
    except (TypeError, ValueError, LookupError) as error:
        raise InputError(
            f"The prior {prior} could not be traced. It must take one argument, and use jax.numpy "
            f"(jnp.where for a branch) rather than NumPy, math or if. {first_line(error)}"
        ) from error
    if traced.result.size != 1:
        shape = traced.result.shape
        raise InputError(f"The prior {prior} must return one number, not the shape {shape}.")
    return traced


class Prior(abc.ABC, Wrapper[TracedPrior]):
    """The prior of one number. It is cut off at the ends of that parameter's range."""

    @abc.abstractmethod
    def _formula(self) -> Formula: ...

    def _unwrap(self) -> TracedPrior:
        return TracedPrior(self._formula(), self._numbers(), self._support(), self._is_improper)

    def _numbers(self) -> tuple[float, ...]:
        return tuple(vars(self).values())

    def _support(self) -> Range:
        return REAL

    def _is_improper(self, within: Range) -> bool:
        return False

    def _name(self) -> str:
        return next(name for kind, name in NAMES.items() if isinstance(self, kind))

    def _check(self, **rules: Callable[[str, Any], float]) -> None:
        for name, rule in rules.items():
            value = rule(f"The {name} of a {self._name()} prior", getattr(self, name))
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        numbers = (repr(number).removesuffix(".0") for number in vars(self).values())
        return f"{self._name()}({','.join(numbers)})"


@dataclasses.dataclass(frozen=True)
class Gamma(Prior):
    """A density proportional to x^(shape - 1) exp(-rate x), with the mean shape / rate.

    Args:
        shape: Above 0.
        rate: Above 0. It is a rate, not a scale.
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._check(shape=checks.positive, rate=checks.positive)

    def _formula(self) -> Formula:
        return gamma_formula

    def _support(self) -> Range:
        return POSITIVE


@dataclasses.dataclass(frozen=True)
class LogNormal(Prior):
    """The log of the parameter is normal.

    Args:
        mu: The mean of the log.
        sigma: The standard deviation of the log.
    """

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        self._check(mu=checks.number, sigma=checks.positive)

    def _formula(self) -> Formula:
        return _lognormal_formula

    def _support(self) -> Range:
        return POSITIVE


@dataclasses.dataclass(frozen=True)
class Normal(Prior):
    """A normal density. On a positive parameter it is cut off at 0.

    Args:
        mu: The mean.
        sigma: The standard deviation.
    """

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        self._check(mu=checks.number, sigma=checks.positive)

    def _formula(self) -> Formula:
        return _normal_formula


@dataclasses.dataclass(frozen=True)
class Uniform(Prior):
    """A constant density between two limits.

    Args:
        lower: The lower limit.
        upper: The upper limit.
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        self._check(lower=checks.number, upper=checks.number)
        if not 0 < self.upper - self.lower < 1e308:
            raise InputError(f"{self} needs a lower limit below its upper one, and a finite width.")

    def _formula(self) -> Formula:
        return uniform_formula

    def _support(self) -> Range:
        return Range(self.lower, self.upper)


@dataclasses.dataclass(frozen=True)
class LogFlat(Prior):
    """Flat on the log scale: the improper density 1 / x, for a positive parameter."""

    def _formula(self) -> Formula:
        return gamma_formula  # with shape and rate 0, so it is conjugate where a gamma prior is

    def _support(self) -> Range:
        return POSITIVE

    def _is_improper(self, within: Range) -> bool:
        return within.lower == 0 or within.upper == jnp.inf


@dataclasses.dataclass(frozen=True)
class Flat(Prior):
    """A constant density, for a parameter such as a slope. It is improper on an infinite range."""

    def _formula(self) -> Formula:
        return _constant_formula

    def _is_improper(self, within: Range) -> bool:
        return within.upper - within.lower == jnp.inf


@dataclasses.dataclass(frozen=True, eq=False)
class _FromFunction:
    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"{type(self).__name__} takes a function, not {quoted(self.function)}."
            )

    def __str__(self) -> str:
        return f"{type(self).__name__}({getattr(self.function, '__qualname__', 'function')})"


class LogDensity(_FromFunction, Prior):
    """Your own prior for one number, such as `LogDensity(jax.scipy.stats.cauchy.logpdf)`.

    Args:
        function: A JAX function from a scalar on the natural scale to its log density, up to a
            constant. It should be smooth over the parameter's whole range.
    """

    def _formula(self) -> Formula:
        return Elementwise(trace_prior(self, np.ones(())))

    def _numbers(self) -> tuple[float, ...]:
        return ()


@dataclasses.dataclass(frozen=True)
class Elementwise:
    """A user's function as a formula."""

    function: Traced

    def __call__(self, x: Array, log_x: Array, first: Array, second: Array) -> Array:
        return jnp.vectorize(lambda value: self.function(value).reshape(()))(x)


class Joint(_FromFunction):
    """Your own prior for all parameters together.

    In a list with other priors it multiplies them. A parameter that has no other prior has only
    this one.

    Args:
        function: A JAX function from the parameters, on the natural scale and shaped as
            `fit.params`, to their log density, up to a constant.
    """


NAMES: dict[type, str] = {
    Gamma: "gamma",
    LogNormal: "lognormal",
    Normal: "normal",
    Uniform: "uniform",
    LogFlat: "log_flat",
    Flat: "flat",
}
