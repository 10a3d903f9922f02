"""Apply a plan to recorded lifetimes, on the host."""

import dataclasses
from typing import Any

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, warn
from jaxlife._base.wrapper import unwrap
from jaxlife._numerics import random
from jaxlife._numerics.arrays import concatenate
from jaxlife._plans.rules import Rules, parts_of, sees_intervals
from jaxlife._plans.untimed import brackets
from jaxlife._plans.verify import TOLERANCE, verify_units
from jaxlife._plans.withdrawal import AtFailures, AtRandom, AtTimes, ByRule, censoring_times
from jaxlife._runtime.batches import elementwise
from jaxlife._runtime.programs import run
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.sample import Sample, as_any_sample, from_records, records_of, require_plain


def censor(plan: Rules, sample: Sample, key: random.Key) -> Sample:
    rng = random.generator(random.seed_of(key))
    records = _complete(plan, as_any_sample(sample))
    single = sample.plan is None or sample.plan.group_size == 1
    grouping = single and list(sample.units) == list(np.multiply(plan.units, plan.group_size))
    if not grouping:
        verify_units(plan, sample)
    seen = []
    for line, part in enumerate(parts_of(plan)):
        mine = records.take(records.line == line) if plan.parts else records
        units = _in_order_of_failure(mine, part.group_size if grouping else 1, rng)
        seen.append(vars(_seen(part, units, rng)))
    if sees_intervals(plan):
        seen = [x | {"upper": x["time"] * np.nan} if x["upper"] is None else x for x in seen]
    notes = unwrap(sample).notes
    return from_records(
        Records(**concatenate(seen)), sample.lines, sample.causes, plan, notes, sample.factors
    )


def _withdrawal_times(rule: Any, units: Records, rng: np.random.Generator) -> np.ndarray:
    """Infinite for a unit that stays until it fails or the test stops."""
    withdrawn_at = np.full(len(units.time), np.inf)
    if isinstance(rule, AtFailures):
        _withdraw_at_failures(rule, units, withdrawn_at, rng)
    elif isinstance(rule, AtTimes):
        for number, when in enumerate(rule.times):
            alive = np.flatnonzero((units.time > when * (1 + TOLERANCE)) & (withdrawn_at == np.inf))
            count = (
                rng.binomial(len(alive), rule.shares[number])
                if rule.drawn
                else rule.count(number, len(alive))
            )
            withdrawn_at[rng.permutation(alive)[: int(count)]] = when
    elif isinstance(rule, AtRandom):
        levels = rng.exponential(size=len(units.time))
        drawn = elementwise(
            censoring_times, rule.family, np.array(rule.values), over=levels, numbers=256
        )
        withdrawn_at = np.where(drawn < units.time, drawn, np.inf)
    elif isinstance(rule, ByRule):
        _withdraw_by_rule(rule, units, withdrawn_at, rng)
    return withdrawn_at


def _seen(plan: Rules, units: Records, rng: np.random.Generator) -> Records:
    withdrawn_at = _withdrawal_times(plan.withdraw, units, rng)
    failing = np.flatnonzero(withdrawn_at == np.inf)
    times = units.time[failing]
    stop = plan.stop.time_of(lambda r: times[r - 1] if r <= len(times) else np.inf)
    seen = plan.stop.fold(lambda r: r, lambda t: np.sum(times <= t * (1 + TOLERANCE)))
    if seen < len(times) and times[seen] == stop:
        tied = failing[times == stop]
        if len(set(zip(units.line[tied], units.outcome[tied], strict=True))) > 1:
            warn(
                f"{len(tied)} failures of different lines or causes are tied at the stop, time "
                f"{stop:g}, and the plan sees only some. They were picked at random, by the key."
            )

    failed = np.zeros(len(units.time), bool)
    failed[failing[:seen]] = True
    time, upper = np.where(failed, units.time, np.minimum(withdrawn_at, stop)), None
    if plan.inspections is not None:
        grid = np.array([0.0, *plan.inspections])
        after = np.clip(np.searchsorted(grid * (1 + TOLERANCE), time), 1, len(grid) - 1)
        time, upper = np.where(failed, grid[after - 1], time), np.where(failed, grid[after], np.nan)
    if plan.untimed:
        places, lower, later = brackets(plan, times[:seen], stop)
        upper = np.full(len(time), np.nan)
        time[failing[places]], upper[failing[places]] = lower, later
        if (lower >= later).any():
            raise InputError(
                "An untimed failure is tied with the timed ones beside it, so it has no interval. "
                "Time that failure too."
            )
    outcome = np.where(failed, units.outcome, WITHDRAWN)
    return dataclasses.replace(units, time=time, upper=upper, outcome=outcome)


def _complete(plan: Rules, sample: Sample) -> Records:
    require_plain(sample, "censor")
    records = records_of(sample)
    late = records.entry is not None and records.entry.any()
    if (records.outcome == WITHDRAWN).any() or records.is_interval().any() or late:
        raise InputError(
            "censor needs complete data: an exact failure time for every unit, observed from time "
            "0. To say how censored data were collected, use --plan, or plan= in jl.read."
        )
    if records.count.sum() > limits.SIMULATED_UNITS:
        raise InputError(f"censor takes at most {limits.SIMULATED_UNITS:,} units.")
    if sample.plan is not None and sample.plan.group_size not in (1, plan.group_size):
        raise InputError(
            f"The sample counts groups of {sample.plan.group_size}, so the plan needs the same "
            "group_size."
        )
    return records


def _in_order_of_failure(records: Records, size: int, rng: np.random.Generator) -> Records:
    """A record for the first failure of each random group of this size. Ties are shuffled."""
    units = records.take(rng.permutation(np.repeat(np.arange(len(records.time)), _counts(records))))
    if size > 1:
        if records.covariates:
            raise InputError(
                "Units with covariates cannot be grouped at random. Give one row for each group, "
                "with the time of its first failure."
            )
        groups = np.argsort(units.line, kind="stable").reshape(-1, size)
        units = units.take(groups[np.arange(len(groups)), units.time[groups].argmin(1)])
        units = units.take(rng.permutation(len(groups)))
    units = units.take(np.argsort(units.time, kind="stable"))
    return dataclasses.replace(units, count=np.ones(len(units.time)))


def _counts(records: Records) -> np.ndarray:
    return np.rint(records.count).astype(int)


def _withdraw_at_failures(
    rule: AtFailures, units: Records, withdrawn_at: np.ndarray, rng: np.random.Generator
) -> None:
    """Walk through the failures. The first survivors in a random order are a random choice."""
    total = len(units.time)
    order = rng.permutation(total)
    pools = [order[units.line[order] == line] for line in (0, 1)] if rule.balanced else [order]
    queues = [iter(pool.tolist()) for pool in pools]
    spare, current = total - len(rule.removals) - 1, -1
    for count in rule.removals:
        current += 1
        while withdrawn_at[current] < np.inf:
            current += 1
        if units.time[current] > rule.until * (1 + TOLERANCE):
            return
        if rule.probability is not None:
            count = int(rng.binomial(spare, rule.probability))
            spare -= count
        for line, queue in enumerate(queues):
            for _ in range(count + (rule.balanced and line != units.line[current])):
                withdrawn_at[next(unit for unit in queue if unit > current)] = units.time[current]


def _withdraw_by_rule(
    rule: ByRule, units: Records, withdrawn_at: np.ndarray, rng: np.random.Generator
) -> None:
    traced, queue = rule.traced(), iter(rng.permutation(len(units.time)).tolist())
    number, alive = 0, len(units.time)
    for current, time in enumerate(units.time):
        if withdrawn_at[current] == np.inf:
            number, alive, seed = number + 1, alive - 1, rng.integers(2**63, dtype=np.uint64)
            count = run(traced, np.int64(number), time, np.int64(alive), seed)
            if np.isnan(count):
                raise InputError(f"The withdrawal rule gives NaN at failure {number}.")
            for _ in range(int(count)):
                withdrawn_at[next(unit for unit in queue if unit > current)] = time
            alive -= int(count)
