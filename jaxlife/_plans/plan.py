"""The plan: units, a stopping rule and a withdrawal rule."""

import itertools
import textwrap
from collections.abc import Sequence

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted
from jaxlife._numerics.random import Key
from jaxlife._plans import stopping
from jaxlife._plans.censor import censor
from jaxlife._plans.removals import is_sequence
from jaxlife._plans.rules import Rules, parts_of
from jaxlife._plans.stopping import AtFailure, AtTime, Stop
from jaxlife._plans.untimed import as_untimed, check_untimed
from jaxlife._plans.withdrawal import AtFailures, AtTimes, Withdrawal, as_times, times_text
from jaxlife._sample.sample import Sample

Units = int | Sequence[int]


def as_units(units: Units) -> tuple[int, ...]:
    given = units if is_sequence(units) else [units]
    values = tuple(checks.whole("units", n) for n in itertools.islice(given, limits.LINES + 1))
    if not 1 <= len(values) <= limits.LINES:
        raise InputError(f"units must be one number for each of 1 to {limits.LINES:,} lines.")
    return values


class Plan(Rules):
    """How a life test is run. `jl.plans` has the named plans, and the rules to compose others.

    At the stop every survivor is withdrawn. A test also ends when no unit is left.

    Args:
        units: A number, or one number a line.
        stop: The stopping rule; by default the test runs until the last failure.
        withdraw: The rule for withdrawals before the stop; by default there are none.
        group_size: With k above 1, units and removals count groups of k, and a group leaves the
            test at its first failure.
        inspections: The only times at which failures are noticed; by default, at once.
        untimed: The numbers, from 1, of failures that are counted but not timed. Each is known only
            to lie between the timed events beside it.

    Examples:
        >>> print(jl.Plan(20, jl.plans.at_failure(8), jl.plans.withdraw_at_failures([2, 2])))
        Put 20 units on test; at failures 1 to 2, withdraw 2,2 survivors at random; stop at
        failure 8.
    """

    def __init__(
        self,
        units: Units,
        stop: Stop | None = None,
        withdraw: Withdrawal | None = None,
        *,
        group_size: int = 1,
        inspections: Sequence[float] | None = None,
        untimed: Sequence[int] = (),
    ) -> None:
        if not isinstance(withdraw, Withdrawal | None):
            raise InputError(
                f"{quoted(withdraw)} is not a withdrawal rule. Use one of the withdraw_ functions "
                "in jl.plans."
            )
        is_empty = isinstance(withdraw, AtFailures | AtTimes) and not withdraw.removals
        vars(self).update(
            units=as_units(units),
            stop=stopping.NEVER if stop is None else stopping.as_stop(stop),
            withdraw=None if is_empty else withdraw,
            group_size=checks.whole("group_size", group_size),
            inspections=None if inspections is None else as_times("inspections", inspections),
            untimed=as_untimed(untimed),
            parts=(),
            _wrapped=None,
        )
        self._check_counts()
        if self.inspections is not None:
            self._check_inspections(self.inspections)
        if self.untimed:
            check_untimed(self)

    @property
    def removals(self) -> tuple[int, ...]:
        """The planned removals, as the plan's constructor takes them.

        For a composed plan that stops at the failure after its last withdrawal, or for plain
        Type-II, these are R1 ... Rm: the last is what is left at the stop. Where removals are
        found as the test runs, as binomial ones are, none are planned.
        """
        if self._wrapped and "removals" in self._wrapped[1]:
            return self._wrapped[1]["removals"]
        if isinstance(self.withdraw, AtFailures) and self.withdraw.probability is not None:
            return ()
        if isinstance(self.withdraw, AtTimes) and self.withdraw.shares:
            return ()
        early = self.withdraw.removals if self.withdraw else ()
        fixed = self.withdraw is None or self.withdraw == AtFailures(early)
        if fixed and isinstance(self.stop, AtFailure) and len(early) < self.stop.failures:
            left = sum(self.units) - self.stop.failures - sum(early)
            if left >= 0 and self.stop.failures <= limits.REMOVALS:
                return (*early, *[0] * (self.stop.failures - 1 - len(early)), left)
        return early

    def censor(self, sample: Sample, key: Key = 0) -> Sample:
        """What this test would have seen of a sample in which every unit failed.

        `key` picks the units that are withdrawn, and orders tied failures. With `group_size`, the
        sample holds each group's first failure, or every unit, to be grouped at random.
        """
        return censor(self, sample, key)

    def _check_counts(self) -> None:
        total, rule = sum(self.units), self.withdraw
        for part in self.stop.parts():
            if isinstance(part, AtFailure) and part.failures > total:
                raise InputError(
                    f"The plan waits for failure {part.failures:,}, but has only {total:,} units. "
                    "Ask for fewer failures, or add units."
                )
        if not isinstance(rule, AtFailures):
            return
        used = len(rule.removals) + sum(rule.removals)
        if rule.balanced and (len(self.units) != 2 or self.units[0] != self.units[1]):
            raise InputError(
                f"Balanced withdrawals need two lines of equal size, not units {self.units}."
            )
        available = self.units[0] if rule.balanced else total
        if used >= available:
            raise InputError(
                f"The removals and their failures use {used:,} units, which leaves none of "
                f"{available:,}{' in a line' if rule.balanced else ''} for a further failure. "
                "Withdraw fewer, or add units."
            )

    def _check_inspections(self, times: tuple[float, ...]) -> None:
        rule = self.withdraw
        timed = rule is None or (isinstance(rule, AtTimes) and set(rule.times) <= set(times))
        if not times or not timed or self.stop != AtTime(times[-1]):
            raise InputError(
                "A plan with inspections must stop at the time of the last one, and withdraw units "
                "only at inspections, because no failure is noticed between them."
            )

    def __str__(self) -> str:
        if self.parts:
            return " ".join(f"Line {n}, {part}" for n, part in enumerate(self.parts, 1))
        what = f"groups of {self.group_size}" if self.group_size > 1 else "units"
        steps = [f"Put {' + '.join(map(str, self.units))} {what} on test"]
        if self.group_size > 1:
            steps.append("a group leaves at its first failure")
        if self.inspections:
            steps.append(f"look for failures only at times {times_text(self.inspections)}")
        if self.untimed:
            steps.append(f"count failures {', '.join(map(str, self.untimed))} without timing them")
        if self.withdraw:
            steps.append(str(self.withdraw))
        words = "; ".join([*steps, f"stop at {self.stop}."])
        return f"{self._wrapped[0]}: {words}" if self._wrapped else words

    def __repr__(self) -> str:
        return f"<Plan {textwrap.shorten(str(self), 400)}>"


def separate(*plans: Plan) -> Plan:
    """Each line runs a plan of its own, with its own stop, withdrawals and size of group.

    Args:
        plans: One plan of a single line for each line, in the order of the lines.

    Examples:
        >>> print(jl.plans.separate(jl.plans.type_i(10, 100), jl.plans.type_ii(8, 5)))
        Line 1, type_i: Put 10 units on test; stop at time 100. Line 2, type_ii: Put 8 units on
        test; stop at failure 5.
    """
    parts = tuple(part for plan in plans for part in parts_of(as_plan(plan)))
    checks.whole("The number of separate plans", len(parts), 1, limits.SEPARATE_PLANS)
    for number, part in enumerate(parts, 1):
        if len(part.units) > 1:
            raise InputError(
                f"Plan {number} has {len(part.units)} lines, but each separate plan is for one "
                "line. Give it one number of units."
            )
    if len(parts) == 1:
        return parts[0]
    whole, sizes = Plan([part.units[0] for part in parts]), [part.group_size for part in parts]
    common = len({part.inspections for part in parts}) == 1
    vars(whole).update(
        parts=parts,
        group_size=tuple(sizes) if len(set(sizes)) > 1 else sizes[0],
        inspections=parts[0].inspections if common else None,
    )
    return whole


def as_plan(plan: object) -> Plan:
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a plan, not {quoted(plan)}. Make one with jl.plans.")
    return plan
