"""Check that a sample could have come from the plan that is stated for it."""

import itertools

import numpy as np

from jaxlife._base.errors import InputError
from jaxlife._base.wrapper import unwrap
from jaxlife._plans.rules import Rules, parts_of
from jaxlife._plans.untimed import brackets
from jaxlife._plans.withdrawal import AtFailures, AtRandom, AtTimes, ByRule
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.sample import Observed, Sample, records_of, require_plain

TOLERANCE = 1e-12  # relative: a time divided by a time unit must still equal the plan's


def _contradiction(plan: Rules, fact: str) -> InputError:
    return InputError(
        f"The plan contradicts the data: {fact}. Correct the plan or the data, or state no plan. "
        f"The plan is: {plan}"
    )


def verify_units(plan: Rules, sample: Sample) -> None:
    found = np.atleast_2d(sample.units)
    wrong = found if found.shape[1] != len(plan.units) else found[(found != plan.units).any(1)]
    if len(wrong):
        names = "" if sample.lines == (None,) else f" in lines {', '.join(map(str, sample.lines))}"
        raise _contradiction(
            plan,
            f"it has {' + '.join(map(str, plan.units))} units, but the data have "
            f"{' + '.join(map(str, wrong[0]))}{names}, counting failures and withdrawals",
        )


def with_plan(sample: Sample, plan: Rules) -> Sample:
    """The sample with its plan, once it has been checked against it."""
    require_plain(sample, "A stated plan")
    verify_units(plan, sample)
    records = records_of(sample)
    samples = [records]
    if records.replication is not None:
        cuts = np.flatnonzero(np.diff(records.replication)) + 1
        samples = list(map(records.take, np.split(np.arange(len(records.time)), cuts)))
    for one, (line, part) in itertools.product(samples, enumerate(parts_of(plan))):
        try:
            _verify(part, one.take(one.line == line) if plan.parts else one)
        except InputError as error:
            raise (
                InputError(f"Line {sample.lines[line]}: {error}") if plan.parts else error
            ) from None
    observed = unwrap(sample)
    observed = Observed(observed.rows.grouped(plan.group_size), observed.notes, records)
    return Sample(observed, sample.lines, sample.causes, plan, sample.factors)


def _verify(plan: Rules, records: Records) -> None:
    if records.entry is not None and records.entry.any():
        raise _contradiction(
            plan, "it starts every unit at time 0, but some rows have an entry age"
        )
    failures = records.take(records.outcome != WITHDRAWN)
    gone = records.take(records.outcome == WITHDRAWN)
    times = _failure_times(plan, failures)
    order = np.lexsort((~failures.is_interval(), times))
    failures, times = failures.take(order), times[order]
    reached = np.cumsum(failures.count)

    def failure_time(number: np.ndarray | int) -> np.ndarray:
        return np.append(times, np.inf)[np.searchsorted(reached, number)]

    stop = float(plan.stop.time_of(failure_time))
    for kind, seen in (("a failure", times), ("a withdrawal", gone.time)):
        if len(seen) and seen.max() > stop * (1 + TOLERANCE):
            raise _contradiction(
                plan, f"it stops at time {stop:.10g}, but there is {kind} at {seen.max():.10g}"
            )

    if plan.untimed:
        _verify_untimed(plan, failures, times, stop)

    # What leaves at the stop is all that is left, so only earlier withdrawals can be wrong.
    early = gone.take(gone.time < stop * (1 - TOLERANCE))
    rule = plan.withdraw
    when, planned = np.zeros(0), np.zeros(0)
    if isinstance(rule, AtTimes):
        when = np.array(rule.times)
        left = [
            sum(plan.units)
            - failures.count[times <= time * (1 + TOLERANCE)].sum()
            - gone.count[gone.time < time * (1 - TOLERANCE)].sum()
            for time in when
        ]
        planned = rule.count(np.arange(len(when)), np.array(left))
        if rule.drawn:  # any number may leave, unless the probability is 0 or 1
            free = np.array([0 < chance < 1 for chance in rule.shares])
            early = early.take(_same(early.time[:, None], when[free]).sum(1) == 0)
            when, planned = when[~free], planned[~free]
    elif isinstance(rule, AtRandom | ByRule):
        early = early.take(~np.isin(early.time, times) & isinstance(rule, ByRule))
    elif isinstance(rule, AtFailures):
        when = failure_time(np.arange(len(rule.removals)) + 1)
        planned = np.where(when <= rule.until * (1 + TOLERANCE), rule.removals, 0)
        if rule.probability is not None:
            spare = sum(plan.units) - len(when) - 1
            open_to = when <= rule.until * (1 + TOLERANCE)
            drawn = np.isin(early.time, when[open_to]) & (0 < rule.probability < 1)
            if early.count[drawn].sum() > spare:
                fact = f"it has {spare} spare units, but the data withdraw {early.count.sum():.0f}"
                raise _contradiction(plan, f"{fact} before failure {len(when) + 1}")
            early, planned[0] = early.take(~drawn), spare * (rule.probability == 1) * open_to[0]
        if rule.balanced:
            for line, counts in enumerate(_balancing(when, planned, failures, early)):
                extra = np.r_[when, failures.time], np.r_[planned, counts]
                mine = early.take(early.line == line)
                _compare(plan, *extra, mine, stop, reached, f" from line {line + 1}")
            return
    _compare(plan, when, planned, early, stop, reached, "")


def _verify_untimed(plan: Rules, failures: Records, times: np.ndarray, stop: float) -> None:
    each = np.repeat(np.arange(len(times)), np.rint(failures.count).astype(int))
    places, lower, upper = brackets(plan, times[each], stop)
    found = np.flatnonzero(failures.is_interval()[each])
    if not np.array_equal(found, places):
        listed = ", ".join(map(str, found[:10] + 1)) or "none"
        raise _contradiction(plan, f"the failures with a time_upper in the data are: {listed}")
    given = failures.time[each[found]], times[each[found]]
    for at in np.flatnonzero(~(_same(lower, given[0]) & _same(upper, given[1])))[:1]:
        raise _contradiction(
            plan,
            f"failure {places[at] + 1} lies between the timed events at {lower[at]:.10g} and "
            f"{upper[at]:.10g}, but the data have ({given[0][at]:.10g}, {given[1][at]:.10g}]",
        )


def _balancing(
    when: np.ndarray, planned: np.ndarray, failures: Records, early: Records
) -> list[np.ndarray]:
    """For each line, the extra units that it loses at each record of a failure on the other.

    Failures tied with the last one that withdraws came in an unknown order. Any order will do, so
    the first line's withdrawals say which it was.
    """
    tied, last = failures.time == when[-1], when == when[-1]
    on_line = [failures.count[tied & (failures.line == line)].sum() for line in (0, 1)]
    seen = early.count[(early.time == when[-1]) & (early.line == 0)].sum() - planned[last].sum()
    first = np.clip(seen, max(last.sum() - on_line[0], 0), min(on_line[1], last.sum()))
    return [
        np.where(failures.line != line, failures.count * (failures.time < when[-1]), 0)
        + share * (tied & (np.cumsum(tied) == 1))
        for line, share in enumerate((first, last.sum() - first))
    ]


def _failure_times(plan: Rules, failures: Records) -> np.ndarray:
    """When each failure was noticed."""
    interval = failures.is_interval()
    if plan.untimed:
        return failures.time if failures.upper is None else np.fmax(failures.time, failures.upper)
    if plan.inspections is None:
        if interval.any():
            raise _contradiction(plan, "it sees failures at once, but some rows have a time_upper")
        return failures.time
    if not interval.all():
        raise _contradiction(plan, "it sees failures only at inspections, but some times are exact")
    upper = failures.time if failures.upper is None else failures.upper
    grid = np.array([0.0, *plan.inspections])
    after = np.clip(np.searchsorted(grid * (1 + TOLERANCE), upper), 1, len(grid) - 1)
    wrong = ~(_same(grid[after], upper) & _same(grid[after - 1], failures.time))
    if wrong.any():
        span = f"({failures.time[wrong][0]:.10g}, {upper[wrong][0]:.10g}]"
        raise _contradiction(plan, f"{span} is not the gap between two successive inspections")
    return grid[after]


def _same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.isclose(a, b, rtol=TOLERANCE, atol=0)


def _compare(
    plan: Rules,
    when: np.ndarray,
    planned: np.ndarray,
    early: Records,
    stop: float,
    reached: np.ndarray,
    whose: str,
) -> None:
    """Compare planned and recorded withdrawals time by time, so that tied failures pool theirs."""
    before = when < stop * (1 - TOLERANCE)
    times = np.r_[when[before], early.time]
    order = np.argsort(times, kind="stable")
    times = times[order]
    moment = np.cumsum(~_same(times, np.r_[times[:1], times[:-1]]))
    wanted = np.bincount(moment, np.r_[planned[before], 0 * early.count][order])
    found = np.bincount(moment, np.r_[0 * planned[before], early.count][order])
    for index in np.flatnonzero(wanted != found)[:1]:
        seen = int(reached[-1]) if len(reached) else 0
        end = f"at time {stop:.10g}" if stop < np.inf else f"later than these {seen} failures"
        raise _contradiction(
            plan,
            f"at time {times[moment == index][0]:.10g} it withdraws {wanted[index]:.0f}{whose}, "
            f"but the data withdraw {found[index]:.0f}; it stops {end}",
        )
