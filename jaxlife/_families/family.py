"""The base class of lifetime distributions."""

import itertools
import math
import numbers
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from jaxlife._base.errors import InputError, quoted
from jaxlife._numerics.transforms import POSITIVE, REAL, UNIT, Range

_CONSTRAINTS = {"positive": POSITIVE, "real": REAL, "unit": UNIT}


class Sketch(NamedTuple):
    """A rough description of the rows that one distribution must fit, in scalars."""

    mean: Any  # total time on test over failures: an exponential's scale
    center: Any  # the geometric mean of the failure times
    spread: Any  # the root mean square distance of all log times from log(center); above 0
    first: Any  # the earliest failure
    last: Any  # the latest time of any unit


class Family:
    """A lifetime distribution, defined by its cumulative hazard H(t) = -log S(t).

    A subclass gives `parameters` and `cumulative_hazard`; everything else is derived:

        class InvertedExponential(jl.Family):
            parameters = {"alpha": "positive", "lam": "positive"}

            def cumulative_hazard(self, t, alpha, lam):
                return -alpha * jnp.log(-jnp.expm1(-lam / t))

    Methods use `jax.numpy`, and get one time and the parameters, by name, as scalars. For speed or
    accuracy a subclass may also define:

    - `log_hazard(t, **parameters)`, the log of dH/dt;
    - `inverse_cumulative_hazard(h, **parameters)`, the t at which H(t) = h;
    - `moment(order, **parameters)`, the mean of T**order, infinite where it does not exist;
    - `start(time)`, a dict of starting values for data whose failures lie around `time`.

    Attributes:
        parameters: Each name with its constraint: "positive", "real", "unit" for (0, 1), or a
            pair (lower, upper).
        multiplier: The positive parameter that H is proportional to, if there is one. It is found
            unaided when the formula is that parameter times the rest.
        max_time: The end of the support.
        name: What results call the family; by default, the name of the class.
    """

    parameters: ClassVar[Mapping[str, Any]] = {}
    multiplier: ClassVar[str | None] = None
    max_time: ClassVar[float] = math.inf
    name: ClassVar[str] = "Family"

    # Parameters other than the multiplier that, alone, can push every failure out of sight.
    _scales: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def cumulative_hazard(self, t: Any, *args: Any, **parameters: Any) -> Any:
        """H(t), which rises from 0."""
        raise InputError(f"The family {self.name} must define cumulative_hazard(self, t, ...).")

    def _ranges(self) -> dict[str, Range]:
        if not isinstance(self.parameters, Mapping) or not self.parameters:
            raise InputError(
                f"The family {self.name} must list its parameters with their constraints, "
                'such as parameters = {"shape": "positive", "mu": "real"}.'
            )
        return {name: as_range(name, rule) for name, rule in self.parameters.items()}

    def _starts(self, sketch: Sketch, skip: str | None) -> list[Mapping[str, Any]]:
        """Starting values; `skip`, the multiplier, gets its own from the others.

        Unaided, each parameter is tried as a pure number, a time and a rate.
        """
        if hasattr(self, "start"):
            return [self.start(sketch.center)]
        ranges = {name: kind for name, kind in self._ranges().items() if name != skip}
        size = len(ranges)
        if size <= 3:
            powers = list(itertools.product((0, 1, -1), repeat=size))
        else:  # one parameter at a time
            moves = itertools.product(range(size), (0, 1, -1))
            powers = [tuple(sign * (i == j) for i in range(size)) for j, sign in moves]
        log_time = jnp.log(sketch.center)
        return [
            {name: kind.constrain(power * log_time) for (name, kind), power in pairs}
            for pairs in (zip(ranges.items(), row, strict=True) for row in dict.fromkeys(powers))
        ]

    def _multimodal(self) -> bool:
        """Whether a search from the truth can miss a higher point that another start finds."""
        return len(self.parameters) > 2

    def _lacks_mle(self, sketch: Sketch) -> Any:
        """Whether exact and right-censored rows surely have no MLE, with every parameter free."""
        return False

    def _explain(self, sketch: Sketch, travel: Mapping[str, float]) -> str | None:
        """Why there is no MLE and what to do, given how far the search moved each parameter."""
        return None

    def _key(self) -> tuple:
        """Equal families share compiled programs."""
        state = [(name, _hashable(value)) for name, value in sorted(vars(self).items())]
        return type(self), tuple(state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.parameters)})"


def _hashable(value: Any) -> Hashable:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    return value if isinstance(value, Hashable) else id(value)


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
