"""Samples from a fit, censored as its own sample was, and the count of those without an MLE."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import limits
from jaxlife._base.display import Result
from jaxlife._base.errors import InputError, NoMLEError, warn
from jaxlife._checks.hazards import Places, hazard_at
from jaxlife._checks.inspections import STEPS, Inspections
from jaxlife._checks.nonparametric import life_table
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.resampling import replay_schedule
from jaxlife._model.hazards import Life
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import random
from jaxlife._numerics.random import Key, Seed, Seeds
from jaxlife._runtime import batches
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.rows import ByRow, RowArrays, Rows
from jaxlife._sample.sample import Sample, masked_share, records_of, why_not_plain
from jaxlife._simulation.lives import NEVER, first_failure
from jaxlife._simulation.simulate import simulate_many

# From a batch and whether the request is small: a figure for each sample, and the fits behind it.
Statistic = Callable[[Rows, bool], tuple[np.ndarray, Sequence[Solution]]]


class Replays(NamedTuple):
    values: np.ndarray  # (used, ...)
    replications: int
    without_mle: int
    not_converged: int
    how: str


class Simulated(Result):
    """A result that rests on replayed tests. Those without an MLE are left out, and counted."""

    def __init__(self, replays: Replays) -> None:
        self.replications, self.used = replays.replications, len(replays.values)
        self.without_mle, self._how = replays.without_mle, replays.how
        self.not_converged = replays.not_converged

    def _notes(self) -> list[str]:
        stuck = f" and {self.not_converged:,} did not converge" if self.not_converged else ""
        return [
            f"From {self.replications:,} samples drawn from the fit, {self._how}. Of these, "
            f"{self.without_mle:,} have no MLE{stuck}{self._fate()}"
        ]

    def _fate(self) -> str:
        return ", and are left out."


def p_value(observed: Any, simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of statistics as large, the observed one included, and its Monte Carlo error."""
    # The margin is for statistics that are equal but for rounding, as counts can give.
    reached = ~(simulated < observed * (1 - 1e-9) - 1e-8)
    share = (1 + reached.sum(0)) / (1 + len(simulated))
    return share, np.sqrt(share * (1 - share) / len(simulated))


def why_not_replayable(sample: Sample) -> str | None:
    if sample.plan is not None:
        return None
    if reason := why_not_plain(sample, "A method that simulates the test again"):
        return reason
    if sample.units.max() * len(sample.lines) > limits.SIMULATED_UNITS:
        return f"At most {limits.SIMULATED_UNITS:,} units can be simulated without a plan."
    return None


def _lives(layout: Layout, theta: Theta, entry: ByRow, covariates: dict, seed: Seed) -> tuple:
    def draw(life: Life, line: Array, after: Array) -> tuple[Array, Array]:
        index = jnp.arange(len(after))
        return first_failure(life, random.fold(seed, line), index, jnp.ones(()), after)

    return layout.each_line(draw, theta, covariates, entry)


def _interval_chances(fit: Fitted) -> np.ndarray:
    """For each record, the fitted chance of failing in its interval, given its entry."""
    records = records_of(fit.sample)
    places = Places(records.line, len(fit.sample.lines), records.covariates)
    entry, lower, upper = (
        places.flat(hazard_at(fit.layout, fit.theta[None], places.rows(x), places.covariates)[0])
        for x in (
            np.zeros_like(records.time) if records.entry is None else records.entry,
            records.time,
            np.fmax(records.time, np.asarray(records.upper)),
        )
    )
    return np.exp(entry - lower) * -np.expm1(lower - upper)


def _only(arrays: RowArrays, mine: np.ndarray) -> RowArrays:
    """The rows, with the others turned into padding."""
    return arrays._replace(
        withdrawn=arrays.withdrawn * mine,
        failures=arrays.failures * mine[:, :, None],
        masked=None if arrays.masked is None else arrays.masked * mine,
    )


class _Unplanned:
    """The conditional bootstrap (Davison and Hinkley 1997, section 3.5).

    Each unit keeps its line, entry and covariates, and gets a new life. One that was withdrawn
    keeps its time of withdrawal. One that failed draws such a time, no earlier than its failure,
    from the Kaplan-Meier estimate of its line's withdrawals. So complete data stay complete.
    In a line with intervals, the new life is seen through inspections like the unit's own.
    """

    def __init__(self, fit: Fitted) -> None:
        sample = fit.sample
        records, self.causes = records_of(sample), len(sample.causes)
        units = records.take(
            np.repeat(np.arange(len(records.time)), np.rint(records.count).astype(int))
        )
        self.places = Places(units.line, len(sample.lines), units.covariates)
        last = units.time if units.upper is None else np.fmax(units.time, units.upper)
        self.time, self.kept = map(self.places.rows, (last, units.outcome == WITHDRAWN))
        late = units.entry is not None and units.entry.any()
        self.entry = self.places.rows(np.asarray(units.entry)) if late else None
        self.masking = masked_share(sample)
        self.withdrawals = {
            line: self._withdrawals(records.take(records.line == line))
            for line in np.unique(records.line)
        }
        self.inspected: dict[int, tuple[Inspections, Records]] = {}
        if records.is_interval().any():
            entry = np.zeros_like(last) if units.entry is None else units.entry
            units = dataclasses.replace(units, entry=entry, covariates={})
            chance = _interval_chances(fit)
            for line in np.unique(records.line[records.is_interval()]):
                mine = records.line == line
                inspections = Inspections(records.take(mine), chance[mine])
                self.inspected[line] = inspections, units.take(units.line == line)

    @staticmethod
    def _withdrawals(records: Records) -> tuple[np.ndarray, np.ndarray]:
        """The times at which units were withdrawn, and the cumulative hazard of that, from 0."""
        failed = records.outcome != WITHDRAWN
        earlier = np.where(failed, np.nextafter(records.time, 0), records.time)
        if records.upper is not None:
            earlier = np.where(records.is_interval(), (records.time + records.upper) / 2, earlier)
        swapped = np.where(failed, WITHDRAWN, 0)
        steps = life_table(
            dataclasses.replace(records, time=earlier, outcome=swapped, upper=None), 1
        )
        rises = -np.log(np.maximum(1 - steps.chance, 1e-30))
        return steps.time[rises > 0], np.r_[0, np.cumsum(rises[rises > 0])]

    def samples(self, layout: Layout, theta: np.ndarray, seeds: Seeds, quick: bool) -> Rows:
        entry = np.zeros_like(self.time) if self.entry is None else self.entry
        given = layout, theta, entry, self.places.covariates
        life, cause = batches.each(_lives, *given, over=(seeds,), numbers=entry.size, quick=quick)
        shape = (2 + (STEPS + 1) * bool(self.inspected), *entry.shape)
        draws = np.stack([random.generator(seed).random(shape) for seed in seeds], 1)
        leaves = np.full(life.shape, np.inf)
        for line, (times, hazard) in self.withdrawals.items():
            level = hazard[np.searchsorted(times, self.time[line])] - np.log1p(-draws[0, :, line])
            leaves[:, line] = np.r_[times, np.inf][np.searchsorted(hazard[1:], level, "right")]
        leaves = np.where(self.kept, self.time, leaves)
        leaves = np.where((life > NEVER) & (leaves == np.inf), self.time.max(), leaves)  # cured
        failed = (life <= leaves) & self.places.used
        time, upper = np.maximum(np.minimum(life, leaves), entry), np.full(life.shape, np.nan)
        for line, (inspections, units) in self.inspected.items():
            at = np.s_[:, line, : len(units.time)]
            seen = inspections.record(
                units.take(np.tile(np.arange(len(units.time)), len(seeds))),
                life[at].ravel(),
                leaves[at].ravel(),
                draws[2:, *at].reshape(STEPS + 1, -1),
            )
            time[at], upper[at], failed[at] = (x.reshape(len(seeds), -1) for x in seen)
        masked = None if self.masking is None else failed & (draws[1] < self.masking[:, None])
        cause = np.where(failed if masked is None else failed & ~masked, cause, -1)
        spread = functools.partial(np.broadcast_to, shape=life.shape)
        arrays = RowArrays(
            time=time,
            withdrawn=1.0 * (self.places.used & ~failed),
            failures=1.0 * (cause[:, :, None] == np.arange(self.causes)[:, None]),
            masked=None if masked is None else 1.0 * masked,
            entry=None if self.entry is None else spread(entry),
            covariates={name: spread(x) for name, x in self.places.covariates.items()} or None,
        )
        if not self.inspected:
            return Rows(arrays, None, np.ones(len(seeds)))
        inside, end = ~np.isnan(upper), np.fmax(time, upper)
        exact = _only(arrays, ~inside)._replace(time=end)
        return Rows(exact, _only(arrays, inside)._replace(upper=end), np.ones(len(seeds)))


def sampler(fit: Fitted) -> tuple[Callable[[Seeds, bool], Rows], int, str]:
    """From seeds to samples like the fit's; the numbers that one holds; and how, in words."""
    sample = fit.sample
    if (reason := why_not_replayable(sample)) is not None:
        raise InputError(reason)
    if sample.plan is not None:
        schedule = replay_schedule(sample)
        draw = functools.partial(simulate_many, fit.layout, schedule, fit.theta)
        return draw, schedule.numbers(), "under its plan"
    how = "with withdrawals like those seen, since no plan is known"
    how = how if sample.withdrawals.any() else "with every unit followed to failure"
    units = _Unplanned(fit)
    if units.inspected:
        how = "with each unit under inspections like its own, since no plan is known"
    numbers = units.time.size * (2 if units.inspected else 1)
    return functools.partial(units.samples, fit.layout, fit.theta), numbers, how


def replay(
    fit: Fitted,
    statistic: Statistic,
    replications: int,
    key: Key,
    progress: bool | None,
    needs_mle: bool = True,
) -> Replays:
    """The statistic over samples from the fit, on every core.

    One that `needs_mle` is left out where a fit has none, and any other only where it is NaN.
    """
    seed, (draw, numbers, how) = random.seed_of(key), sampler(fit)
    quick = batches.is_small(replications, numbers)

    def work(index: np.ndarray) -> tuple[np.ndarray, int, int]:
        values, fits = statistic(draw(random.fold(seed, index), quick), quick)
        found = np.all([solution.converged() for solution in fits], axis=0)
        lacking = np.any([solution.no_mle() for solution in fits], axis=0)
        usable = found if needs_mle else ~np.isnan(values)
        return values[usable], int(lacking.sum()), int((~found & ~lacking).sum())

    blocks = batches.in_blocks(work, replications, numbers, "replications", progress)
    parts, lacking, stuck = zip(*blocks, strict=True)
    values = np.concatenate(parts)
    if len(values) < 2:
        raise NoMLEError(
            f"Only {len(values)} of {replications:,} samples drawn from the fit have an estimate. "
            "Use more replications, or a model with fewer parameters."
        )
    if len(values) < 0.95 * replications:
        warn(
            f"{replications - len(values):,} of {replications:,} samples drawn from the fit have "
            "no estimate. The result describes only the rest, so it may mislead."
        )
    return Replays(values, replications, sum(lacking), sum(stuck), how)
