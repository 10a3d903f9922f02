"""The plans of the literature, each a few rules put together.

X(i) is the i-th observed failure over all lines and causes. `units` is a number, or one a line.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import ParamSpec

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._plans.plan import Plan, Units, as_units
from jaxlife._plans.removals import Removals, as_removals
from jaxlife._plans.stopping import Stop, at_failure, at_time, first_of, last_of
from jaxlife._plans.withdrawal import (
    Withdrawal,
    as_times,
    withdraw_at_failures,
    withdraw_at_times,
    withdraw_balanced,
    withdraw_binomial,
)

P = ParamSpec("P")
NAMED: dict[str, Callable[..., Plan]] = {}


def _named(build: Callable[P, Plan]) -> Callable[P, Plan]:
    """Register a constructor, and make its plans remember how they were asked for."""

    @functools.wraps(build)
    def construct(*args: P.args, **kwargs: P.kwargs) -> Plan:
        given = inspect.signature(build).bind(*args, **kwargs).arguments
        if "removals" in given:
            given["removals"] = as_removals(given["removals"])
        if "times" in given:
            given["times"] = as_times("times", given["times"])
        plan = build(**given)  # type: ignore[call-arg]
        given["units"] = plan.units
        plain = {name: np.asarray(value).tolist() for name, value in given.items()}
        frozen = {name: tuple(v) if isinstance(v, list) else v for name, v in plain.items()}
        vars(plan)["_wrapped"] = (build.__name__, frozen)
        return plan

    NAMED[build.__name__] = construct
    return construct


def _at_least(min_failures: int, failures: int) -> Stop:
    if checks.whole("min_failures", min_failures) > checks.whole("failures", failures):
        raise InputError(
            f"min_failures ({min_failures}) must not exceed the planned failures ({failures})."
        )
    return at_failure(min_failures)


def _at_most(max_time: float, time: float) -> Stop:
    if checks.positive("max_time", max_time) < checks.positive("time", time):
        raise InputError(f"max_time ({max_time:g}) must not come before time ({time:g}).")
    return at_time(max_time)


def _progressive(
    units: Units, removals: Removals, until: float | None = None
) -> tuple[Stop, Withdrawal]:
    """X(m), and the withdrawals before it. Rm is only what is left at the stop."""
    values, total = as_removals(removals), sum(as_units(units))
    if len(values) + sum(values) != total:
        raise InputError(
            f"{len(values):,} failures and {sum(values):,} removals make "
            f"{len(values) + sum(values):,} units, but the plan has {total:,}. Give one removal "
            "for each failure, the last being all the units left."
        )
    return at_failure(len(values)), withdraw_at_failures(values[:-1], until)


def _timed(times: Sequence[float], removals: Removals) -> tuple[Stop, Withdrawal]:
    values = as_removals(removals)
    if len(values) != len(times) - 1:
        raise InputError(
            f"There are {len(times)} times and {len(values)} removals. Give a removal for each "
            "time but the last, when every survivor leaves."
        )
    return at_time(times[-1]), withdraw_at_times(times[:-1], values)


@_named
def complete(units: Units, *, group_size: int = 1) -> Plan:
    """Run until every unit has failed."""
    return Plan(units, group_size=group_size)


@_named
def type_i(units: Units, time: float, *, group_size: int = 1) -> Plan:
    """Stop at `time`."""
    return Plan(units, at_time(time), group_size=group_size)


@_named
def type_ii(units: Units, failures: int, *, group_size: int = 1) -> Plan:
    """Stop at X(failures)."""
    return Plan(units, at_failure(failures), group_size=group_size)


@_named
def hybrid_i(units: Units, failures: int, time: float, *, group_size: int = 1) -> Plan:
    """Stop at min(X(failures), time)."""
    return Plan(units, first_of(at_failure(failures), at_time(time)), group_size=group_size)


@_named
def hybrid_ii(units: Units, failures: int, time: float, *, group_size: int = 1) -> Plan:
    """Stop at max(X(failures), time)."""
    return Plan(units, last_of(at_failure(failures), at_time(time)), group_size=group_size)


@_named
def generalized_hybrid_i(
    units: Units, min_failures: int, failures: int, time: float, *, group_size: int = 1
) -> Plan:
    """Stop at max(X(min_failures), min(X(failures), time))."""
    usual = first_of(at_failure(failures), at_time(time))
    return Plan(units, last_of(_at_least(min_failures, failures), usual), group_size=group_size)


@_named
def generalized_hybrid_ii(
    units: Units, failures: int, time: float, max_time: float, *, group_size: int = 1
) -> Plan:
    """Stop at max(time, min(X(failures), max_time))."""
    late = first_of(at_failure(failures), _at_most(max_time, time))
    return Plan(units, last_of(at_time(time), late), group_size=group_size)


@_named
def unified_hybrid(
    units: Units,
    min_failures: int,
    failures: int,
    time: float,
    max_time: float,
    *,
    group_size: int = 1,
) -> Plan:
    """Stop at max(X(min_failures), min(max(X(failures), time), max_time))."""
    usual = first_of(last_of(at_failure(failures), at_time(time)), _at_most(max_time, time))
    return Plan(units, last_of(_at_least(min_failures, failures), usual), group_size=group_size)


@_named
def progressive_ii(units: Units, removals: Removals, *, group_size: int = 1) -> Plan:
    """Withdraw Ri at X(i), and stop at X(m), for removals R1 ... Rm."""
    return Plan(units, *_progressive(units, removals), group_size=group_size)


@_named
def progressive_hybrid_i(
    units: Units, removals: Removals, time: float, *, group_size: int = 1
) -> Plan:
    """Withdraw Ri at X(i), and stop at min(X(m), time)."""
    last, withdraw = _progressive(units, removals)
    return Plan(units, first_of(last, at_time(time)), withdraw, group_size=group_size)


@_named
def progressive_hybrid_ii(
    units: Units, removals: Removals, time: float, *, group_size: int = 1
) -> Plan:
    """Withdraw Ri at X(i) for i < m, and stop at max(X(m), time): more than m can fail."""
    last, withdraw = _progressive(units, removals)
    return Plan(units, last_of(last, at_time(time)), withdraw, group_size=group_size)


@_named
def generalized_progressive_hybrid(
    units: Units, removals: Removals, min_failures: int, time: float, *, group_size: int = 1
) -> Plan:
    """Withdraw Ri at X(i), and stop at max(X(min_failures), min(X(m), time))."""
    last, withdraw = _progressive(units, removals)
    stop = last_of(_at_least(min_failures, len(removals)), first_of(last, at_time(time)))
    return Plan(units, stop, withdraw, group_size=group_size)


@_named
def adaptive_progressive(
    units: Units, removals: Removals, time: float, *, group_size: int = 1
) -> Plan:
    """Withdraw Ri at X(i) only while X(i) <= time, and stop at X(m)."""
    until = checks.positive("time", time)
    return Plan(units, *_progressive(units, removals, until), group_size=group_size)


@_named
def improved_adaptive_progressive(
    units: Units, removals: Removals, time: float, max_time: float, *, group_size: int = 1
) -> Plan:
    """Withdraw Ri at X(i) only while X(i) <= time, and stop at min(X(m), max_time)."""
    deadline = _at_most(max_time, time)
    last, withdraw = _progressive(units, removals, time)
    return Plan(units, first_of(last, deadline), withdraw, group_size=group_size)


@_named
def binomial_progressive(
    units: Units, failures: int, probability: float, *, group_size: int = 1
) -> Plan:
    """Withdraw Ri ~ Binomial(units - m - R1 - ... - R(i-1), probability), and stop at X(m)."""
    withdraw = withdraw_binomial(failures, probability)
    return Plan(units, at_failure(failures), withdraw, group_size=group_size)


@_named
def balanced_joint_progressive(units: Units, removals: Removals, *, group_size: int = 1) -> Plan:
    """At X(i), withdraw Ri from the line that failed and Ri + 1 from the other; stop at X(m).

    It takes two lines of equal size, and only R1 ... R(m-1).
    """
    stop = at_failure(len(removals) + 1)
    return Plan(units, stop, withdraw_balanced(removals), group_size=group_size)


@_named
def progressive_i(
    units: Units, times: Sequence[float], removals: Removals, *, group_size: int = 1
) -> Plan:
    """Withdraw min(Rj, survivors) at each time but the last, and stop at the last."""
    return Plan(units, *_timed(times, removals), group_size=group_size)


@_named
def progressive_interval(
    units: Units, times: Sequence[float], removals: Removals, *, group_size: int = 1
) -> Plan:
    """As `progressive_i`, but a failure is known only to lie between two of the times."""
    return Plan(units, *_timed(times, removals), group_size=group_size, inspections=times)
