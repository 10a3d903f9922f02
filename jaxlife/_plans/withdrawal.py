"""Withdrawal rules: which units leave before the stop. None of them depends on the stop."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._plans.removals import Removals, as_removals, is_sequence, removals_text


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
        if self.probability is not None:
            return (
                f"at {when}, withdraw each unit beyond those needed for {count + 1} failures with "
                f"probability {self.probability:g}"
            )
        text = f"at {when}, withdraw {removals_text(self.removals)}"
        if self.balanced:
            return f"{text} from the line that failed and one more from the other"
        limit = "" if self.until == math.inf else f", but none after time {self.until:.10g}"
        return f"{text} survivors at random{limit}"


@dataclasses.dataclass(frozen=True)
class AtTimes:
    """removals[j] units, or all that are left, leave at times[j]."""

    times: tuple[float, ...]
    removals: tuple[int, ...]

    def __str__(self) -> str:
        return (
            f"at times {times_text(self.times)}, withdraw {removals_text(self.removals)} "
            "survivors at random, or all that are left"
        )


Withdrawal = AtFailures | AtTimes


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
    """Withdraw removals[i] random survivors at failure i + 1, but none after the time `until`."""
    limit = math.inf if until is None else checks.positive("until", until)
    return AtFailures(as_removals(removals), limit)


def withdraw_balanced(removals: Removals) -> Withdrawal:
    """At failure i + 1, withdraw removals[i] from the line that failed and one more from the other.

    It needs two lines of equal size, and keeps them equal.
    """
    return AtFailures(as_removals(removals), balanced=True)


def withdraw_binomial(failures: int, probability: float) -> Withdrawal:
    """At each failure before number `failures`, withdraw a binomial share of the spare units.

    The spare units are those beyond the ones needed to reach that failure.
    """
    chance = checks.number("probability", probability)
    if not 0 <= chance <= 1:
        raise InputError(f"probability must lie from 0 to 1, not {chance:g}.")
    count = checks.whole("failures", failures, most=limits.REMOVALS)
    return AtFailures((0,) * (count - 1), probability=chance)


def withdraw_at_times(times: Sequence[float], removals: Removals) -> Withdrawal:
    """Withdraw removals[j] random survivors, or all that are left, at times[j]."""
    rule = AtTimes(as_times("times", times), as_removals(removals))
    if len(rule.times) != len(rule.removals):
        raise InputError(
            f"There are {len(rule.times)} times but {len(rule.removals)} removals: give one each."
        )
    return rule
