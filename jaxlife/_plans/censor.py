"""Apply a plan to recorded lifetimes, on the host."""

import dataclasses

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, warn
from jaxlife._base.wrapper import unwrap
from jaxlife._numerics import random
from jaxlife._plans.rules import Rules
from jaxlife._plans.verify import TOLERANCE, verify_units
from jaxlife._plans.withdrawal import AtFailures, AtTimes
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.sample import Sample, as_any_sample, from_records, records_of, require_plain


def censor(plan: Rules, sample: Sample, key: random.Key) -> Sample:
    rng = random.generator(random.seed_of(key))
    units = _in_order_of_failure(plan, as_any_sample(sample), rng)
    withdrawn_at = np.full(len(units.time), np.inf)
    if isinstance(plan.withdraw, AtFailures):
        _withdraw_at_failures(plan.withdraw, units, withdrawn_at, rng)
    elif isinstance(plan.withdraw, AtTimes):
        for when, count in zip(plan.withdraw.times, plan.withdraw.removals, strict=True):
            alive = np.flatnonzero((units.time > when * (1 + TOLERANCE)) & (withdrawn_at == np.inf))
            withdrawn_at[rng.permutation(alive)[:count]] = when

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
    outcome = np.where(failed, units.outcome, WITHDRAWN)
    records = dataclasses.replace(units, time=time, upper=upper, outcome=outcome)
    return from_records(
        records, sample.lines, sample.causes, plan, unwrap(sample).notes, sample.factors
    )


def _in_order_of_failure(plan: Rules, sample: Sample, rng: np.random.Generator) -> Records:
    """A record for each unit, or for each group's first failure. Ties are shuffled."""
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
            f"The sample counts groups of {sample.plan.group_size}, so the plan must too."
        )
    units = records.take(rng.permutation(np.repeat(np.arange(len(records.time)), _counts(records))))
    size = plan.group_size
    ungrouped = sample.plan is None or sample.plan.group_size == 1
    if size > 1 and ungrouped and list(sample.units) == [n * size for n in plan.units]:
        if records.covariates:
            raise InputError("Units with covariates cannot be grouped at random: give groups.")
        groups = np.argsort(units.line, kind="stable").reshape(-1, size)
        units = units.take(groups[np.arange(len(groups)), units.time[groups].argmin(1)])
        units = units.take(rng.permutation(len(groups)))
    else:
        verify_units(plan, sample)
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
