"""The plans of the literature, each a few rules put together.

X(i) is the i-th observed failure over all lines and causes. `units` is a number, or one a line.
"""

import functools
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec

import numpy as np

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError
from jaxlife._families.registry import traced_family
from jaxlife._plans.plan import Plan, Units, as_units
from jaxlife._plans.removals import Removals, as_removals, is_sequence
from jaxlife._plans.stopping import Stop, at_failure, at_time, first_of, last_of
from jaxlife._plans.untimed import as_untimed
from jaxlife._plans.withdrawal import (
    Shares,
    Withdrawal,
    as_times,
    withdraw_at_failures,
    withdraw_at_random,
    withdraw_at_times,
    withdraw_balanced,
    withdraw_binomial,
)

P = ParamSpec("P")
NAMED: dict[str, Callable[..., Plan]] = {}


def _named(build: Callable[P, Plan]) -> Callable[P, Plan]:
    """Register a constructor, and make its plans remember how they were asked for."""

    optional = {n for n, p in inspect.signature(build).parameters.items() if p.default is None}

    @functools.wraps(build)
    def construct(*args: P.args, **kwargs: P.kwargs) -> Plan:
        given = inspect.signature(build).bind(*args, **kwargs).arguments
        given = {
            name: value
            for name, value in given.items()
            if value is not None or name not in optional
        }
        if "untimed" in given:
            given["untimed"] = as_untimed(given["untimed"])
        if "removals" in given:
            given["removals"] = as_removals(given["removals"])
        if "times" in given:
            given["times"] = as_times("times", given["times"])
        for name in {"shares", "probabilities", "parameters"} & set(given):
            if is_sequence(given[name]):  # perhaps an iterator, which is read only once
                given[name] = list(itertools.islice(given[name], limits.INSPECTIONS + 1))
        plan = build(**given)  # type: ignore[call-arg]
        given["units"] = plan.units
        if not plan.untimed:
            given.pop("untimed", None)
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


def _timed(
    times: Sequence[float], removals: Any, shares: Any, probabilities: Any
) -> tuple[Stop, Withdrawal]:
    if not times:
        raise InputError(
            "times is empty. Give the time of the stop last. Withdrawals come at each time "
            "but the last."
        )
    for name, values in (("removal", removals), ("share", shares), ("probability", probabilities)):
        if is_sequence(values) and (count := len(list(values))) != len(times) - 1:
            plural = f"{name}s".replace("ys", "ies")
            raise InputError(
                f"There are {len(times)} times and {count} {plural}. Give a {name} for each "
                "time but the last, when every survivor leaves."
            )
    rule = withdraw_at_times(times[:-1], removals, shares=shares, probabilities=probabilities)
    return at_time(times[-1]), rule


@_named
def complete(units: Units, *, group_size: int = 1, untimed: Sequence[int] = ()) -> Plan:
    """Run until every unit has failed.

    Examples:
        >>> print(jl.plans.complete(10))
        complete: Put 10 units on test; stop at the last failure.
    """
    return Plan(units, group_size=group_size, untimed=untimed)


@_named
def type_i(units: Units, time: float, *, group_size: int = 1, untimed: Sequence[int] = ()) -> Plan:
    """Stop at `time`.

    Examples:
        >>> print(jl.plans.type_i(20, time=100))
        type_i: Put 20 units on test; stop at time 100.
    """
    return Plan(units, at_time(time), group_size=group_size, untimed=untimed)


@_named
def type_ii(
    units: Units, failures: int, *, group_size: int = 1, untimed: Sequence[int] = ()
) -> Plan:
    """Stop at X(failures).

    Examples:
        >>> print(jl.plans.type_ii(20, failures=10))
        type_ii: Put 20 units on test; stop at failure 10.
    """
    return Plan(units, at_failure(failures), group_size=group_size, untimed=untimed)


@_named
def hybrid_i(
    units: Units, failures: int, time: float, *, group_size: int = 1, untimed: Sequence[int] = ()
) -> Plan:
    """Stop at min(X(failures), time).

    Examples:
        >>> print(jl.plans.hybrid_i(20, failures=10, time=100))
        hybrid_i: Put 20 units on test; stop at the first of failure 10 and time 100.
    """
    return Plan(
        units, first_of(at_failure(failures), at_time(time)), group_size=group_size, untimed=untimed
    )


@_named
def hybrid_ii(
    units: Units, failures: int, time: float, *, group_size: int = 1, untimed: Sequence[int] = ()
) -> Plan:
    """Stop at max(X(failures), time).

    Examples:
        >>> print(jl.plans.hybrid_ii(20, failures=10, time=100))
        hybrid_ii: Put 20 units on test; stop at the last of failure 10 and time 100.
    """
    return Plan(
        units, last_of(at_failure(failures), at_time(time)), group_size=group_size, untimed=untimed
    )


@_named
def generalized_hybrid_i(
    units: Units,
    min_failures: int,
    failures: int,
    time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Stop at max(X(min_failures), min(X(failures), time)).

    Examples:
        >>> print(jl.plans.generalized_hybrid_i(20, min_failures=5, failures=10, time=100))
        generalized_hybrid_i: Put 20 units on test; stop at the last of failure 5 and (the first
        of failure 10 and time 100).
    """
    usual = first_of(at_failure(failures), at_time(time))
    return Plan(
        units,
        last_of(_at_least(min_failures, failures), usual),
        group_size=group_size,
        untimed=untimed,
    )


@_named
def generalized_hybrid_ii(
    units: Units,
    failures: int,
    time: float,
    max_time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Stop at max(time, min(X(failures), max_time)).

    Examples:
        >>> print(jl.plans.generalized_hybrid_ii(20, failures=10, time=50, max_time=100))
        generalized_hybrid_ii: Put 20 units on test; stop at the last of time 50 and (the first of
        failure 10 and time 100).
    """
    late = first_of(at_failure(failures), _at_most(max_time, time))
    return Plan(units, last_of(at_time(time), late), group_size=group_size, untimed=untimed)


@_named
def unified_hybrid(
    units: Units,
    min_failures: int,
    failures: int,
    time: float,
    max_time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Stop at max(X(min_failures), min(max(X(failures), time), max_time)).

    Examples:
        >>> print(jl.plans.unified_hybrid(20, 5, failures=10, time=50, max_time=100))
        unified_hybrid: Put 20 units on test; stop at the last of failure 5 and (the first of (the
        last of failure 10 and time 50) and time 100).
    """
    usual = first_of(last_of(at_failure(failures), at_time(time)), _at_most(max_time, time))
    return Plan(
        units,
        last_of(_at_least(min_failures, failures), usual),
        group_size=group_size,
        untimed=untimed,
    )


@_named
def progressive_ii(
    units: Units, removals: Removals, *, group_size: int = 1, untimed: Sequence[int] = ()
) -> Plan:
    """Withdraw Ri at X(i), and stop at X(m), for removals R1 ... Rm.

    Examples:
        >>> print(jl.plans.progressive_ii(10, [2, 0, 0, 4]))
        progressive_ii: Put 10 units on test; at failures 1 to 3, withdraw 2,0,0 survivors at
        random; stop at failure 4.
    """
    return Plan(units, *_progressive(units, removals), group_size=group_size, untimed=untimed)


@_named
def progressive_hybrid_i(
    units: Units,
    removals: Removals,
    time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri at X(i), and stop at min(X(m), time).

    Examples:
        >>> print(jl.plans.progressive_hybrid_i(10, [2, 0, 0, 4], time=5))
        progressive_hybrid_i: Put 10 units on test; at failures 1 to 3, withdraw 2,0,0 survivors
        at random; stop at the first of failure 4 and time 5.
    """
    last, withdraw = _progressive(units, removals)
    return Plan(
        units, first_of(last, at_time(time)), withdraw, group_size=group_size, untimed=untimed
    )


@_named
def progressive_hybrid_ii(
    units: Units,
    removals: Removals,
    time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri at X(i) for i < m, and stop at max(X(m), time): more than m can fail.

    Examples:
        >>> print(jl.plans.progressive_hybrid_ii(10, [2, 0, 0, 4], time=5))
        progressive_hybrid_ii: Put 10 units on test; at failures 1 to 3, withdraw 2,0,0 survivors
        at random; stop at the last of failure 4 and time 5.
    """
    last, withdraw = _progressive(units, removals)
    return Plan(
        units, last_of(last, at_time(time)), withdraw, group_size=group_size, untimed=untimed
    )


@_named
def generalized_progressive_hybrid(
    units: Units,
    removals: Removals,
    min_failures: int,
    time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri at X(i), and stop at max(X(min_failures), min(X(m), time)).

    Examples:
        >>> print(jl.plans.generalized_progressive_hybrid(10, [2, 0, 0, 4], min_failures=2, time=5))
        generalized_progressive_hybrid: Put 10 units on test; at failures 1 to 3, withdraw 2,0,0
        survivors at random; stop at the last of failure 2 and (the first of failure 4 and time
        5).
    """
    last, withdraw = _progressive(units, removals)
    stop = last_of(_at_least(min_failures, len(removals)), first_of(last, at_time(time)))
    return Plan(units, stop, withdraw, group_size=group_size, untimed=untimed)


@_named
def generalized_progressive_hybrid_ii(
    units: Units,
    removals: Removals,
    time: float,
    max_time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri at X(i) for i < m, and stop at max(time, min(X(m), max_time)).

    Examples:
        >>> print(jl.plans.generalized_progressive_hybrid_ii(10, [2, 0, 0, 4], time=5, max_time=9))
        generalized_progressive_hybrid_ii: Put 10 units on test; at failures 1 to 3, withdraw
        2,0,0 survivors at random; stop at the last of time 5 and (the first of failure 4 and time
        9).
    """
    last, withdraw = _progressive(units, removals)
    stop = last_of(at_time(time), first_of(last, _at_most(max_time, time)))
    return Plan(units, stop, withdraw, group_size=group_size, untimed=untimed)


@_named
def unified_progressive_hybrid(
    units: Units,
    removals: Removals,
    min_failures: int,
    time: float,
    max_time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri at X(i) for i < m, and stop as `unified_hybrid` does with m for its failures.

    Examples:
        >>> print(jl.plans.unified_progressive_hybrid(10, [2, 0, 0, 4], 2, time=5, max_time=9))
        unified_progressive_hybrid: Put 10 units on test; at failures 1 to 3, withdraw 2,0,0
        survivors at random; stop at the last of failure 2 and (the first of (the last of failure
        4 and time 5) and time 9).
    """
    last, withdraw = _progressive(units, removals)
    usual = first_of(last_of(last, at_time(time)), _at_most(max_time, time))
    stop = last_of(_at_least(min_failures, len(removals)), usual)
    return Plan(units, stop, withdraw, group_size=group_size, untimed=untimed)


@_named
def adaptive_progressive(
    units: Units,
    removals: Removals,
    time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri at X(i) only while X(i) <= time, and stop at X(m).

    Examples:
        >>> print(jl.plans.adaptive_progressive(10, [2, 0, 0, 4], time=5))
        adaptive_progressive: Put 10 units on test; at failures 1 to 3, withdraw 2,0,0 survivors
        at random, but none after time 5; stop at failure 4.
    """
    until = checks.positive("time", time)
    return Plan(
        units, *_progressive(units, removals, until), group_size=group_size, untimed=untimed
    )


@_named
def improved_adaptive_progressive(
    units: Units,
    removals: Removals,
    time: float,
    max_time: float,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri at X(i) only while X(i) <= time, and stop at min(X(m), max_time).

    Examples:
        >>> print(jl.plans.improved_adaptive_progressive(10, [2, 0, 0, 4], time=5, max_time=9))
        improved_adaptive_progressive: Put 10 units on test; at failures 1 to 3, withdraw 2,0,0
        survivors at random, but none after time 5; stop at the first of failure 4 and time 9.
    """
    deadline = _at_most(max_time, time)
    last, withdraw = _progressive(units, removals, time)
    return Plan(units, first_of(last, deadline), withdraw, group_size=group_size, untimed=untimed)


@_named
def binomial_progressive(
    units: Units,
    failures: int,
    probability: float,
    time: float | None = None,
    *,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw Ri ~ Binomial(units - m - R1 - ... - R(i-1), probability), and stop at X(m).

    With a `time`, none is withdrawn after it.

    Examples:
        >>> print(jl.plans.binomial_progressive(20, failures=8, probability=0.2))
        binomial_progressive: Put 20 units on test; at failures 1 to 7, withdraw each unit beyond
        those needed for 8 failures with probability 0.2; stop at failure 8.
    """
    withdraw = withdraw_binomial(failures, probability, time)
    return Plan(units, at_failure(failures), withdraw, group_size=group_size, untimed=untimed)


@_named
def balanced_joint_progressive(
    units: Units, removals: Removals, *, group_size: int = 1, untimed: Sequence[int] = ()
) -> Plan:
    """At X(i), withdraw Ri from the line that failed and Ri + 1 from the other; stop at X(m).

    It takes two lines of equal size, and only R1 ... R(m-1).

    Examples:
        >>> print(jl.plans.balanced_joint_progressive((10, 10), [2, 1]))
        balanced_joint_progressive: Put 10 + 10 units on test; at failures 1 to 2, withdraw 2,1
        from the line that failed and one more from the other; stop at failure 3.
    """
    stop = at_failure(len(removals) + 1)
    return Plan(units, stop, withdraw_balanced(removals), group_size=group_size, untimed=untimed)


@_named
def progressive_i(
    units: Units,
    times: Sequence[float],
    removals: Removals | None = None,
    *,
    shares: Shares | None = None,
    probabilities: Shares | None = None,
    group_size: int = 1,
    untimed: Sequence[int] = (),
) -> Plan:
    """Withdraw min(Rj, survivors) at each time but the last, and stop at the last.

    Instead of `removals`, give `shares` or `probabilities`, as `withdraw_at_times` takes them.

    Examples:
        >>> print(jl.plans.progressive_i(20, times=[50, 100], removals=[5]))
        progressive_i: Put 20 units on test; at times 50, withdraw 5 survivors at random, or all
        that are left; stop at time 100.
    """
    rules = _timed(times, removals, shares, probabilities)
    return Plan(units, *rules, group_size=group_size, untimed=untimed)


@_named
def progressive_interval(
    units: Units,
    times: Sequence[float],
    removals: Removals | None = None,
    *,
    shares: Shares | None = None,
    probabilities: Shares | None = None,
    group_size: int = 1,
) -> Plan:
    """As `progressive_i`, but a failure is known only to lie between two of the times.

    Examples:
        >>> print(jl.plans.progressive_interval(20, times=[50, 100], shares=[0.25]))
        progressive_interval: Put 20 units on test; look for failures only at times 50, 100; at
        times 50, withdraw the shares 0.25 of the survivors at random, rounded down; stop at time
        100.
    """
    rules = _timed(times, removals, shares, probabilities)
    return Plan(units, *rules, group_size=group_size, inspections=times)


@_named
def random_censoring(
    units: Units,
    family: str,
    parameters: float | Sequence[float],
    time: float | None = None,
    *,
    group_size: int = 1,
) -> Plan:
    """Withdraw each unit at its own time, drawn from the named family, and stop at any `time`.

    The `parameters` are in the family's order. `withdraw_at_random` takes a family of your own.

    Examples:
        >>> print(jl.plans.random_censoring(20, "exponential", [0.01]))
        random_censoring: Put 20 units on test; withdraw each unit at a random time, from
        exponential(rate=0.01); stop at the last failure.
    """
    if not isinstance(family, str):
        raise InputError("family must be a name here. For your own, use withdraw_at_random.")
    names = list(traced_family(family).ranges)
    values: Any = parameters if is_sequence(parameters) else [parameters]
    if isinstance(parameters, Mapping) or len(values) != len(names):
        raise InputError(
            f"parameters must be a list of the {family}'s {', '.join(names)}, in that order."
        )
    withdraw = withdraw_at_random(family, **dict(zip(names, values, strict=True)))
    return Plan(units, None if time is None else at_time(time), withdraw, group_size=group_size)
