"""A plan as the simulator takes it: a few static sizes, and every number as data."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxlife._base import limits
from jaxlife._base.errors import InputError
from jaxlife._numerics.arrays import Either, take
from jaxlife._plans.plan import Plan
from jaxlife._plans.stopping import Stop
from jaxlife._plans.untimed import timed_neighbours
from jaxlife._plans.withdrawal import AtFailures, AtRandom, AtTimes, ByRule
from jaxlife._runtime.batches import size_class

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Schedule:
    """Schedules with the same tree structure and shapes share one compiled simulator."""

    size: int = dataclasses.field(metadata=_STATIC)  # rows a line, before any inspections
    length: int = dataclasses.field(metadata=_STATIC)  # steps of a walk, or 0
    walk: bool = dataclasses.field(metadata=_STATIC)  # from failure to failure, not unit by unit
    balanced: bool = dataclasses.field(metadata=_STATIC)
    units: Int[Either, " lines"]
    group_size: Any
    stop: Stop
    steps: Any  # the most failures that the test can see
    removals: Int[Either, " failures"] | None  # padded with zeros
    until: Any
    probability: Any  # of a binomial withdrawal, or None
    planned: Any  # the number of failures at which units may be withdrawn
    times: Float[Either, " times"] | None  # of timed withdrawals
    timed_removals: Int[Either, " times"] | None
    inspections: Float[Either, " inspections"] | None
    covariates: dict[str, Float[Either, "lines size"]] | None
    masking: Float[Either, " lines"] | None  # the chance that a failure's cause is masked
    drawn: bool = dataclasses.field(default=False, metadata=_STATIC)  # as `AtTimes` has these two
    shares: Float[Either, " times"] | None = None
    censoring: tuple[Any, Float[Either, " parameters"]] | None = None  # the family of random times
    rule: Any = None  # a user's, as `ByRule.traced` gives it
    untimed: Int[Either, "3 untimed"] | None = None  # as `timed_neighbours` gives them
    parts: tuple["Schedule", ...] = ()  # each line's own; of the rest only the sizes then count

    def numbers(self) -> int:
        """About how many numbers one simulated test holds at a time, to size batches by."""
        if self.parts:
            return len(self.parts) * max(part.numbers() for part in self.parts)
        grids = [len(x) for x in (self.inspections,) if x is not None]
        return len(self.units) * self.size * max([1, *grids])

    def survivor_rows(self) -> int:
        """A size for `with_survivors`, or 0 where the plan has too many or other kinds of row."""
        if self.parts:
            sizes = [part.survivor_rows() for part in self.parts]
            return max(sizes) * all(sizes)
        other: tuple = (
            self.inspections,
            self.covariates,
            self.masking,
            self.probability,
            self.shares,
        )
        other += self.censoring, self.rule, self.untimed
        if any(x is not None for x in other) or self.balanced or self.group_size != 1:
            return 0
        rules = [x for x in (self.removals, self.timed_removals) if x is not None]
        early = int(sum(np.count_nonzero(x) if self.walk else x.sum() for x in rules))
        size = size_class(early + 1) if early else 1
        return size * (2 * size <= self.size)

    def columns(self, line: int | None) -> dict[str, np.ndarray]:
        """The covariates of the units of one line, or of all."""
        mine = np.arange(self.size) < self.units[:, None]
        mine &= (line is None) | (np.arange(len(mine)) == line)[:, None]
        return {name: x[mine] for name, x in (self.covariates or {}).items()}


def schedule_of(
    plan: Plan,
    covariates: Mapping[str, np.ndarray] | None = None,
    masking: np.ndarray | None = None,
) -> Schedule:
    """`covariates` give one value a unit, line after line."""
    if plan.parts:
        return _separate(plan, covariates or {}, masking)
    total, rule = sum(plan.units), plan.withdraw
    own = rule.traced() if isinstance(rule, ByRule) else None
    censoring = (rule.family, np.array(rule.values)) if isinstance(rule, AtRandom) else None
    at_failures = rule if isinstance(rule, AtFailures) else AtFailures(())
    at_times = rule if isinstance(rule, AtTimes) else None
    random_removals = at_failures.probability is not None
    progressive = any(at_failures.removals) or at_failures.balanced or random_removals

    surely_gone = sum(at_failures.removals) if at_failures.until == np.inf else 0
    steps = int(min(plan.stop.fold(lambda r: r, lambda time: total), total - surely_gone))
    few_failures = 8 * steps < max(plan.units) and at_times is None and censoring is None
    walk = not covariates and (progressive or few_failures or own is not None)
    # A step costs more than a row, so the steps of an ordinary test are padded more finely.
    length = walk * (size_class(steps + 1) if steps > 256 else 8 * (steps // 8 + 1))
    size = size_class(min(steps + 1, max(plan.units)) if walk else max(plan.units))
    one_by_one = sum(at_failures.removals) if len(plan.units) > 1 else 0
    one_by_one = total if random_removals or own else one_by_one
    rows = size * len(plan.units)
    too_wide = rows * len(plan.inspections or ()) > limits.NUMBERS
    if too_wide or max(rows // 2, one_by_one, steps if walk else total) > limits.SIMULATED_UNITS:
        raise InputError(
            f"A test of {total:,} units under this plan is past the limit of "
            f"{limits.SIMULATED_UNITS:,} simulated units, or of {limits.NUMBERS:,} units times "
            "inspections. Use fewer units; or, to bootstrap, state no plan, so that units are "
            "resampled by their counts."
        )

    removals = None
    if progressive:
        removals = np.zeros(length if walk else size_class(len(at_failures.removals)), int)
        removals[: len(at_failures.removals)] = at_failures.removals[: len(removals)]
    occupied = np.arange(size) < np.array(plan.units)[:, None] if covariates else None
    return Schedule(
        size=size,
        length=length,
        walk=walk,
        balanced=at_failures.balanced,
        units=np.array(plan.units),
        group_size=np.array(float(plan.group_size)),
        stop=jax.tree.map(np.asarray, plan.stop),
        steps=np.array(steps),
        removals=removals,
        until=np.array(at_failures.until),
        probability=np.array(at_failures.probability) if random_removals else None,
        planned=np.array(steps if own else len(at_failures.removals)),
        times=np.array(at_times.times) if at_times else None,
        timed_removals=np.array(at_times.removals) if at_times else None,
        inspections=None if plan.inspections is None else np.array(plan.inspections),
        covariates={name: _padded(x, occupied) for name, x in (covariates or {}).items()} or None,
        masking=masking,
        drawn=bool(at_times and at_times.drawn),
        shares=np.array(at_times.shares) if at_times and at_times.shares else None,
        censoring=censoring,
        rule=own,
        untimed=timed_neighbours(plan.untimed) if plan.untimed else None,
    )


def _separate(plan: Plan, covariates: Mapping[str, np.ndarray], masking: Any) -> Schedule:
    ends = np.cumsum([0, *plan.units])
    parts = tuple(
        schedule_of(
            part,
            take(dict(covariates), slice(ends[line], ends[line + 1])),
            take(masking, slice(line, line + 1)),
        )
        for line, part in enumerate(plan.parts)
    )
    widest = max(parts, key=lambda part: part.size)
    occupied = np.arange(widest.size) < np.array(plan.units)[:, None]
    return dataclasses.replace(
        widest,
        walk=any(part.walk for part in parts),
        units=np.array(plan.units),
        group_size=np.array(plan.group_size, float),
        covariates={name: _padded(x, occupied) for name, x in covariates.items()} or None,
        parts=parts,
    )


def _padded(values: np.ndarray, occupied: Any) -> np.ndarray:
    padded = np.full(occupied.shape, values[0], float)
    padded[occupied] = values
    return padded
