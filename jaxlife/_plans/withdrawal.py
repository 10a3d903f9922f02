"""Withdrawal rules: which units leave before the stop. None of them depends on the stop."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._families.law import Law
from jaxlife._families.registry import FamilyLike, traced_family
from jaxlife._families.traced import TracedFamily
from jaxlife._numerics import random
from jaxlife._numerics.arrays import namespace
from jaxlife._plans.removals import Removals, as_removals, is_sequence, removals_text
from jaxlife._runtime.traced import Traced

Shares = float | Sequence[float]


@dataclasses.dataclass(frozen=True)
class AtFailures:
    """removals[i] units leave at failure i + 1."""

    removals: tuple[int, ...]
    until: float = math.inf
    balanced: bool = False  # that many from the line that failed, and one more from the other
    probability: float | None = None  # the removals are drawn, and only their number is given

    def __str__(self) -> str:
        count = len(self.removals)
        when = "failure 1" if count == 1 else f"failures 1 to {count}"
        limit = "" if self.until == math.inf else f", but none after time {self.until:.10g}"
        if self.probability is not None:
            return (
                f"at {when}, withdraw each unit beyond those needed for {count + 1} failures with "
                f"probability {self.probability:g}{limit}"
            )
        text = f"at {when}, withdraw {removals_text(self.removals)}"
        if self.balanced:
            return f"{text} from the line that failed and one more from the other"
        return f"{text} survivors at random{limit}"


@dataclasses.dataclass(frozen=True)
class AtTimes:
    """removals[j] units, or all that are left, leave at times[j]."""

    times: tuple[float, ...]
    removals: tuple[int, ...]
    shares: tuple[float, ...] = ()  # of the survivors, rounded down, instead of `removals`
    drawn: bool = False  # each survivor leaves with the share as its probability

    def count(self, number: Any, survivors: Any) -> Any:
        """How many leave at these times, unless that is drawn."""
        if self.shares:
            return share_of(np.array(self.shares)[number], survivors)
        return np.minimum(np.array(self.removals)[number], survivors)

    def __str__(self) -> str:
        what = f"{removals_text(self.removals)} survivors at random, or all that are left"
        if self.drawn:
            what = f"each survivor with probability {times_text(self.shares)}"
        elif self.shares:
            what = f"the shares {times_text(self.shares)} of the survivors at random, rounded down"
        return f"at times {times_text(self.times)}, withdraw {what}"


def share_of(share: Any, survivors: Any) -> Any:
    return namespace(share, survivors).floor(share * survivors + 1e-9)


@dataclasses.dataclass(frozen=True)
class AtRandom:
    """Each unit has a censoring time of its own."""

    family: TracedFamily
    values: tuple[float, ...]  # in the order of the family's parameters
    removals: ClassVar[tuple[int, ...]] = ()

    def __str__(self) -> str:
        pairs = zip(self.family.ranges, self.values, strict=True)
        law = ", ".join(f"{name}={value:.10g}" for name, value in pairs)
        return f"withdraw each unit at a random time, from {self.family.name}({law})"


def censoring_times(family: TracedFamily, values: Array, levels: Array) -> Array:
    """From unit exponentials."""
    given = dict(zip(family.ranges, values, strict=True))
    free = {name: kind.unconstrain(given[name]) for name, kind in family.ranges.items()}
    return jnp.exp(Law(family, free, given).log_time(levels, derivatives=False))


@dataclasses.dataclass(frozen=True)
class ByRule:
    """At each failure, a user's function says how many leave."""

    function: Callable
    removals: ClassVar[tuple[int, ...]] = ()

    def traced(self) -> Traced:
        """From the failure's number and time, the survivors and a seed, to a whole count."""
        examples = np.int64(1), np.float64(1), np.int64(1), np.uint64(0)
        try:
            return Traced(functools.partial(_ruled_count, self.function), *examples)
        except (TypeError, ValueError) as error:
            raise InputError(
                "A withdrawal rule must take (number, time, survivors, key), return one number, "
                "and use jax.numpy (jnp.where for a branch) rather than NumPy, math or if. "
                + str(error).partition("\n")[0]
            ) from None

    def __str__(self) -> str:
        name = getattr(self.function, "__name__", "a function")
        return f"at each failure, withdraw as many survivors at random as {name} says"


def _ruled_count(
    function: Callable, number: Array, time: Array, alive: Array, seed: Array
) -> Array:
    count = jnp.asarray(function(number, time, alive, random.jax_key(seed)), float).reshape(())
    return jnp.clip(jnp.floor(count + 1e-9), 0, alive)


Withdrawal = AtFailures | AtTimes | AtRandom | ByRule


def is_set(rule: Withdrawal | None) -> bool:
    """Whether it withdraws only the numbers in its `removals`."""
    if isinstance(rule, AtFailures):
        return not (rule.balanced or rule.probability)
    return rule is None or (isinstance(rule, AtTimes) and not any(rule.shares))


def times_text(times: Sequence[float]) -> str:
    return ", ".join(f"{time:.10g}" for time in times)


def as_times(name: str, times: Sequence[float]) -> tuple[float, ...]:
    if not is_sequence(times):
        raise InputError(f"{name} must be a sequence of numbers, not {quoted(times)}.")
    first = itertools.islice(times, limits.INSPECTIONS + 1)
    values = tuple(checks.positive(f"Each of {name}", time) for time in first)
    if len(values) > limits.INSPECTIONS:
        raise InputError(f"{name} has more than the limit of {limits.INSPECTIONS:,} entries.")
    if any(later <= earlier for earlier, later in itertools.pairwise(values)):
        raise InputError(f"{name} must increase, but they are {quoted(values)}.")
    return values


def withdraw_at_failures(removals: Removals, until: float | None = None) -> Withdrawal:
    """Withdraw removals[i] random survivors at failure i + 1, but none after the time `until`.

    Examples:
        >>> rule = jl.plans.withdraw_at_failures([2, 0, 1])
        >>> print(jl.Plan(20, jl.plans.at_failure(8), rule))
        Put 20 units on test; at failures 1 to 3, withdraw 2,0,1 survivors at random; stop at
        failure 8.
    """
    limit = math.inf if until is None else checks.positive("until", until)
    return AtFailures(as_removals(removals), limit)


def withdraw_balanced(removals: Removals) -> Withdrawal:
    """At failure i + 1, withdraw removals[i] from the line that failed and one more from the other.

    It needs two lines of equal size, and keeps them equal.

    Examples:
        >>> rule = jl.plans.withdraw_balanced([2, 1])
        >>> print(jl.Plan((10, 10), jl.plans.at_failure(3), rule))
        Put 10 + 10 units on test; at failures 1 to 2, withdraw 2,1 from the line that failed and
        one more from the other; stop at failure 3.
    """
    return AtFailures(as_removals(removals), balanced=True)


def withdraw_binomial(failures: int, probability: float, until: float | None = None) -> Withdrawal:
    """At each failure before number `failures`, withdraw a binomial share of the spare units.

    The spare units are those beyond the ones needed to reach that failure. None is withdrawn after
    the time `until`.

    Examples:
        >>> rule = jl.plans.withdraw_binomial(8, probability=0.2)
        >>> print(jl.Plan(20, jl.plans.at_failure(8), rule))
        Put 20 units on test; at failures 1 to 7, withdraw each unit beyond those needed for 8
        failures with probability 0.2; stop at failure 8.
    """
    count = checks.whole("failures", failures, most=limits.REMOVALS)
    limit = math.inf if until is None else checks.positive("until", until)
    return AtFailures((0,) * (count - 1), limit, probability=_chance("probability", probability))


def _chance(name: str, given: Any) -> float:
    if not 0 <= (chance := checks.number(name, given)) <= 1:
        raise InputError(f"{name} must lie from 0 to 1, not {chance:g}.")
    return chance


def withdraw_at_times(
    times: Sequence[float],
    removals: Removals | None = None,
    *,
    shares: Shares | None = None,
    probabilities: Shares | None = None,
) -> Withdrawal:
    """Withdraw random survivors at each of the times. Give one of three ways to say how many.

    Args:
        times: The times.
        removals: A number for each time; fewer leave if fewer are left.
        shares: The share of the survivors that leaves, rounded down; one, or one for each time.
        probabilities: The chance that each survivor leaves; one, or one for each time.

    Examples:
        >>> rule = jl.plans.withdraw_at_times([50], removals=[5])
        >>> print(jl.Plan(20, jl.plans.at_failure(8), rule))
        Put 20 units on test; at times 50, withdraw 5 survivors at random, or all that are left;
        stop at failure 8.
    """
    ways = {"removals": removals, "shares": shares, "probabilities": probabilities}
    given = [name for name, value in ways.items() if value is not None]
    if len(given) != 1:
        raise InputError("Give one of removals, shares and probabilities, to say how many leave.")
    name, when = given[0], as_times("times", times)
    if removals is not None:
        rule = AtTimes(when, as_removals(removals))
    else:
        values: Any = ways[name] if is_sequence(ways[name]) else [ways[name]] * len(when)
        chances = tuple(_chance(f"Each of {name}", x) for x in itertools.islice(values, 10**6))
        rule = AtTimes(when, (0,) * len(chances), chances, shares is None)
    if len(when) != len(rule.removals):
        raise InputError(
            f"There are {len(when)} times but {len(rule.removals)} {name}. Give one for each time."
        )
    return rule


def withdraw_at_random(family: FamilyLike, /, **params: float) -> Withdrawal:
    """Withdraw each unit at an independent random time, as in ("exponential", rate=0.5).

    Under `group_size`, each group has one such time.

    Examples:
        >>> rule = jl.plans.withdraw_at_random("exponential", rate=0.01)
        >>> print(jl.Plan(20, jl.plans.at_failure(8), rule))
        Put 20 units on test; withdraw each unit at a random time, from exponential(rate=0.01);
        stop at failure 8.
    """
    traced = traced_family(family)
    if set(params) != set(traced.ranges):
        raise InputError(
            f"Censoring times from {traced.name} need a value for each of "
            f"{', '.join(traced.ranges)}, and for nothing else."
        )
    values = tuple(checks.number(name, params[name]) for name in traced.ranges)
    for value, (name, kind) in zip(values, traced.ranges.items(), strict=True):
        if not kind.lower < value < kind.upper:
            raise InputError(f"The {name} of the censoring times must be {kind}, not {value:g}.")
    return AtRandom(traced, values)


def withdraw_by(rule: Callable[[Array, Array, Array, Array], Any]) -> Withdrawal:
    """At each failure, withdraw rule(number, time, survivors, key) random survivors.

    The rule is a JAX function of the failure's number, from 1, its time, the units left after it,
    and a JAX key. Its result is rounded down, and kept from 0 to the number of survivors.

    Examples:
        >>> rule = jl.plans.withdraw_by(lambda number, time, survivors, key: number % 2)
        >>> print(jl.Plan(20, jl.plans.at_failure(8), rule))
        Put 20 units on test; at each failure, withdraw as many survivors at random as <lambda>
        says; stop at failure 8.
    """
    if not callable(rule):
        raise InputError(f"withdraw_by takes a function, not {quoted(rule)}.")
    ByRule(rule).traced()
    return ByRule(rule)
