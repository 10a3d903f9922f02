"""A family as it was at one moment: its constraints, its formulas and its starting values."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError, quoted
from jaxlife._numerics import log_domain
from jaxlife._numerics.formulas import has_loop
from jaxlife._numerics.gamma_survival import GammaSurvival, gamma_survival
from jaxlife._numerics.transforms import POSITIVE, REAL, UNIT, Range
from jaxlife._runtime import keys
from jaxlife._runtime.traced import Traced

_CONSTRAINTS = {"positive": POSITIVE, "real": REAL, "unit": UNIT}
METHODS = ("cumulative_hazard", "log_hazard", "inverse_cumulative_hazard", "moment", "start")
DEFINITIONS = ("cumulative_hazard", "survival", "cdf")
DENSITY = "_log_density"  # of a built-in family without a multiplier, where H costs much more


class TimeSummary(NamedTuple):
    """A rough description of the rows that one distribution must fit, in scalars."""

    mean: Any  # total time on test over failures: an exponential's scale
    center: Any  # the geometric mean of the failure times
    spread: Any  # the root mean square distance of all log times from log(center); above 0
    first: Any  # the earliest failure
    last: Any  # the latest time of any unit


class Dimensions(NamedTuple):
    """Values of the parameters for times near 1, and the power of time that each follows."""

    at: np.ndarray  # on the unconstrained scale
    powers: np.ndarray
    exact: bool  # whether a change of unit changes nothing else


class Traits(NamedTuple):
    """What a built-in family knows of its own likelihood. `BuiltIn` describes the functions."""

    multimodal: bool  # a search from the truth can miss a higher point that another start finds
    scales: tuple[str, ...] = ()  # that, like the multiplier, can alone push all failures away
    starts: Callable[[TimeSummary], list[Mapping[str, Any]]] | None = None
    lacks_mle: Callable[[TimeSummary], Any] | None = None
    explain: Callable[[TimeSummary, Mapping[str, float]], str | None] | None = None
    scatter: bool = False  # its own starts may miss the highest peak
    regular: bool = True  # the support does not depend on the parameters
    threshold: str | None = None  # the parameter before which no unit fails
    abrupt: bool = False  # the hazard may be positive and finite where the support begins


def as_range(name: str, rule: Any) -> Range:
    if isinstance(rule, str) and rule in _CONSTRAINTS:
        return _CONSTRAINTS[rule]
    pair = isinstance(rule, tuple | list) and len(rule) == 2
    if pair and all(isinstance(end, numbers.Real) for end in rule) and rule[0] < rule[1]:
        return Range(float(rule[0]), float(rule[1]))
    raise InputError(
        f"The parameter {name} has the constraint {quoted(rule)}. "
        'Use "positive", "real", "unit" or a pair of numbers (lower, upper).'
    )


def _given_by(family: Any) -> str:
    """Which of `DEFINITIONS` a family has. Beside a cumulative hazard, the others are helpers."""
    owner = next(cls for cls in type(family).__mro__ if "cumulative_hazard" in vars(cls))
    if owner.__module__ != "jaxlife._families.family" or "cumulative_hazard" in vars(family):
        return "cumulative_hazard"
    return next((name for name in DEFINITIONS[1:] if hasattr(family, name)), "cumulative_hazard")


def _call(family: Any, method: str, first: Array, *values: Array) -> Any:
    if method == "start":
        return {name: jnp.asarray(x, float) for name, x in family.start(first).items()}
    parameters = dict(zip(family.parameters, values, strict=True))
    found = jnp.asarray(getattr(family, method)(first, **parameters), float).reshape(())
    if method in DEFINITIONS[1:]:
        return -jnp.log(found if method == "survival" else 1 - found)
    return found


class TracedFamily:
    """Families are equal if they compute the same. A built-in one is traced only when needed."""

    combination: Any = None  # itself, if it is made from other families

    def __init__(self, source: Any, traits: Traits, built_in: bool = False) -> None:
        self.source, self.traits, self.built_in = source, traits, built_in
        self.name, self.max_time, self.multiplier = source.name, source.max_time, source.multiplier
        self.ranges = {name: as_range(name, rule) for name, rule in source.parameters.items()}
        self.dimensions: Dimensions | None = None  # set for a family that gives no starts
        self.levels_off = not built_in and self.max_time == math.inf  # some units may never fail
        self.given_by = _given_by(source)
        self.sound = 0.0, math.inf  # the values of H between which the formula keeps its digits
        self._formulas: dict[str, Traced | Exception] = {}
        for method in filter(functools.partial(hasattr, source), METHODS + (DENSITY,) * built_in):
            written = self.given_by if method == "cumulative_hazard" else method
            function = functools.partial(_call, source, written)
            examples = [np.float64(1)] * (1 + len(self.ranges))
            try:
                key = f"{self.name}.{method}" if built_in else None
                self._formulas[method] = Traced(function, *examples, key=key)
            except TypeError as error:  # it is raised if that member is ever used
                self._formulas[method] = self._untraceable(written, error)
            except Exception as error:
                self._formulas[method] = error
        if self.multiplier is None and not built_in:
            formula, logs = self.traced("cumulative_hazard").formula, self.is_probability
            for index, (name, kind) in reversed(list(enumerate(self.ranges.items(), 1))):
                if kind == POSITIVE and log_domain.is_proportional_to(formula, index, logs):
                    self.multiplier = name
        own = [cls for cls in type(source).__mro__ if cls.__module__.startswith("jaxlife.")]
        formulas = {name: getattr(x, "key", None) for name, x in self._formulas.items()}
        self.key = keys.digest(own, self.ranges, self.multiplier, float(self.max_time), formulas)
        if self.is_probability:
            self.key = keys.digest(self.key, self.given_by)

    @property
    def is_probability(self) -> bool:
        """Whether it was given by a survival or a distribution function."""
        return self.given_by != "cumulative_hazard"

    def ordinary(self) -> dict[str, float]:
        """Unconstrained values of the parameters, with nothing special about them."""
        return {name: 1 / (math.pi + math.e * index) for index, name in enumerate(self.ranges)}

    def has(self, method: str) -> bool:
        return method in self._formulas

    def has_cheap_density(self) -> bool:
        return self.has(DENSITY) or self.as_gamma() is not None

    def as_gamma(self) -> GammaSurvival | None:
        if self.built_in or self.combination or self.multiplier or self.max_time < math.inf:
            return None
        return gamma_survival(self.traced("cumulative_hazard").formula)

    def searches_for_inverse(self) -> bool:
        inverse = self._formulas.get("inverse_cumulative_hazard")
        return not isinstance(inverse, Traced) or has_loop(inverse.formula.jaxpr)

    def _untraceable(self, method: str, error: TypeError) -> InputError:
        rest = "" if method == "start" else f" and then {', '.join(self.ranges)} by name"
        return InputError(
            f"{self.name}.{method} could not be traced. It must take a number{rest}, return "
            f"{'one number' if rest else 'a dict'}, and use jax.numpy (jnp.where for a branch) "
            f"rather than NumPy, math or if. {str(error).partition(chr(10))[0]}"
        )

    def traced(self, method: str) -> Traced:
        found = self._formulas[method]
        if isinstance(found, Exception):
            raise found
        return found

    def starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        """Starting values; the multiplier gets its own from the others.

        Where the formula does not tell, each parameter is tried as a number, a time and a rate.
        """
        if self.traits.starts is not None:
            return self.traits.starts(summary)
        if self.has("start"):
            return [self.traced("start")(*[summary.center] * (1 + len(self.ranges)))]
        assert self.dimensions is not None
        (at, powers, exact), log_time = self.dimensions, jnp.log(summary.center)
        rows, size = [at + powers * log_time], len(self.ranges)
        if not exact:
            options = [(0,) if name == self.multiplier else (0, 1, -1) for name in self.ranges]
            if sum(map(len, options)) <= 10:
                tries = list(itertools.product(*options))
            else:  # one parameter at a time
                moves = [(j, sign) for j in range(size) for sign in options[j]]
                tries = [tuple(sign * (i == j) for i in range(size)) for j, sign in moves]
            rows += [np.array(row) * log_time for row in dict.fromkeys(tries)]
        return [
            {
                name: kind.constrain(x)
                for (name, kind), x in zip(self.ranges.items(), row, strict=True)
            }
            for row in rows
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedFamily) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)
