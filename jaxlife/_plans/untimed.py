"""Failures that are counted but not timed: double, multiple and general progressive censoring."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError
from jaxlife._plans.removals import is_sequence
from jaxlife._plans.rules import Rules
from jaxlife._plans.stopping import AtFailure
from jaxlife._plans.withdrawal import AtFailures, AtTimes


def as_untimed(untimed: Sequence[int] | int) -> tuple[int, ...]:
    given = itertools.islice(untimed if is_sequence(untimed) else [untimed], limits.UNTIMED + 1)
    numbers = [checks.whole("Each of untimed", number) for number in given]
    checks.whole("The number of untimed failures", len(numbers), 0, limits.UNTIMED)
    return tuple(sorted(set(numbers)))


def check_untimed(plan: Rules) -> None:
    """Nothing may happen at a failure whose time is not known."""
    rule, last = plan.withdraw, sum(plan.units)
    if plan.inspections is not None:
        raise InputError("Under inspections no failure is timed. Leave out untimed.")
    if not isinstance(rule, AtFailures | AtTimes | None):
        raise InputError(
            "Under this withdrawal rule a unit can leave at any time, so every failure must be "
            "timed. Leave out untimed, or withdraw at set failures or times."
        )
    needed = {x.failures: "may stop" for x in plan.stop.parts() if isinstance(x, AtFailure)}
    if isinstance(rule, AtFailures):
        always = rule.balanced or rule.probability
        needed |= {n: "withdraws units" for n, r in enumerate(rule.removals, 1) if r or always}
    if plan.stop.time_of(lambda failure: math.inf) == math.inf:
        # With no limit of time, the test ends at whichever failure leaves no unit.
        fewest = last - sum(rule.removals if rule else ())
        if isinstance(rule, AtFailures) and (rule.balanced or rule.probability):
            fewest = len(rule.removals) + 1
        elif isinstance(rule, AtTimes) and rule.shares:
            fewest = 1
        needed = dict.fromkeys((n for n in plan.untimed if n >= fewest), "may end") | needed
    most = min(plan.stop.fold(lambda failure: failure, lambda time: last), last)
    for number in plan.untimed:
        if number > most:
            raise InputError(f"The plan never sees failure {number}. Leave it out of untimed.")
        if number in needed:
            raise InputError(
                f"Failure {number} must be timed, because the test {needed[number]} there. "
                "Leave it out of untimed."
            )


def timed_neighbours(untimed: Sequence[int]) -> np.ndarray:
    """(3, untimed): each one's number, with those of the timed failures before and after it."""
    numbers = np.array(untimed)
    run = np.cumsum(np.diff(numbers, prepend=-1) > 1)
    first = numbers[np.searchsorted(run, run, "left")]
    last = numbers[np.searchsorted(run, run, "right") - 1]
    return np.array([numbers, first - 1, last + 1])


def brackets(plan: Rules, times: np.ndarray, stop: float) -> tuple[np.ndarray, ...]:
    """For failures in order: the places of the untimed ones, and the times that they lie between.

    The survivors are counted at a set time of withdrawal, so that is a timed event too.
    """
    numbers, before, after = timed_neighbours(plan.untimed)[
        :, np.less_equal(plan.untimed, len(times))
    ]
    seen = np.r_[0.0, times, np.inf]
    clock = np.r_[0.0, getattr(plan.withdraw, "times", ()), np.inf]
    period = np.maximum(np.searchsorted(clock, seen[numbers]), 1)
    upper = np.minimum(np.minimum(seen[np.minimum(after, len(times) + 1)], stop), clock[period])
    return numbers - 1, np.maximum(seen[before], clock[period - 1]), upper
