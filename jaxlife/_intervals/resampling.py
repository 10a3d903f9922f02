"""New samples like an observed one: its test replayed, or its units drawn again."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxlife._fitting.empty_risks import NEVER_SEEN, empty_scales, with_expected
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.replay import Replay
from jaxlife._fitting.search import fit_batch
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.unplanned import Unplanned
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.prepared import prepare
from jaxlife._numerics import random
from jaxlife._numerics.arrays import concatenate, take
from jaxlife._numerics.newton import Code
from jaxlife._numerics.random import Seeds
from jaxlife._runtime import batches
from jaxlife._runtime.programs import launch, run
from jaxlife._sample.records import Packer
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, masked_share, packer_of, records_of, rows_of
from jaxlife._simulation.schedule import Schedule, schedule_of
from jaxlife._simulation.simulate import Troubles, simulate_launch, simulate_many

_EXACT_JACKKNIFE = 1_000  # distinct rows; past this the refits cost more than the bootstrap


def replay_schedule(sample: Sample) -> Schedule:
    """The sample's plan, with its units' covariates and its share of masked causes."""
    assert sample.plan is not None
    records, covariates = records_of(sample), {}
    if records.covariates:
        order = np.argsort(records.line, kind="stable")
        units = np.repeat(order, np.rint(records.count[order]).astype(int))
        covariates = {name: column[units] for name, column in records.covariates.items()}
    return schedule_of(sample.plan, covariates, masked_share(sample))


class Tests(NamedTuple):
    """Tests from any theta: one for each of the first `count` seeds, and padding for the rest."""

    launch: Callable[[Theta, Seeds, Any], tuple[Rows, Troubles | None]]
    numbers: int
    quick: bool  # whether all that is asked of them is a small request
    how: str


def planned_tests(layout: Layout, schedule: Schedule, quick: bool = False) -> Tests:
    start = functools.partial(launch, simulate_launch, layout, schedule, quick=quick)
    return Tests(start, schedule.numbers(), quick, "under its plan")


def tests_like(sample: Sample, layout: Layout, total: int, estimate: Theta) -> Tests:
    """Under the sample's plan, or else censored as its own units were, for about `total` tests."""
    if sample.plan is not None:
        schedule = replay_schedule(sample)
        return planned_tests(layout, schedule, batches.is_small(total, schedule.numbers()))
    units = Unplanned(sample, layout, estimate)
    quick = batches.is_small(total, units.numbers)

    def draw(theta: Theta, seeds: Seeds, count: Any) -> tuple[Rows, None]:
        rows = units.samples(layout, theta, seeds[:count], quick)
        return take(rows, np.minimum(np.arange(len(seeds)), count - 1)), None

    return Tests(draw, units.numbers, quick, units.how)


def _refits(layout: Layout, rows: Rows, start: Theta, quick: bool) -> Solution:
    """A risk that the fit dropped has no estimates, and that is no fault of a resample."""
    found = fit_batch(layout, rows, start, quick)
    if not layout.dropped:
        return found
    read = layout.is_read()
    code = np.where(read, found.code, Code.CONVERGED)
    return found._replace(theta=np.where(read, found.theta, np.nan), code=code)


def refitter(fit: Fitted) -> tuple[Callable[[Seeds, bool], Solution], int]:
    """From seeds to the fits of resamples, and the numbers that one resample holds."""
    layout, theta = fit.layout, fit.solution.theta
    if fit.sample.plan is None:
        units = Reweighter(fit.sample)
        return lambda seeds, quick: _refits(
            layout, units.resampled(seeds), theta, quick
        ), units.numbers
    schedule = replay_schedule(fit.sample)
    if not layout.dropped:
        return functools.partial(Replay(layout, layout, schedule).fits, theta), schedule.numbers()
    whole, rows = layout.without(set()), rows_of(fit.sample)
    truth = with_expected(whole, rows, theta, empty_scales(whole, rows), NEVER_SEEN)

    def refit(seeds: Seeds, quick: bool) -> Solution:
        return _refits(layout, simulate_many(whole, schedule, truth, seeds, quick), theta, quick)

    return refit, schedule.numbers()


def _slopes(layout: Layout, theta: Theta, pack: Packer, time: Array, count: Array) -> tuple:
    def by_data(theta: Theta) -> tuple[Array, ...]:
        slopes = jax.grad(lambda x: layout.log_likelihood(theta, prepare(pack(*x), movable=True)))
        return slopes((time, count))

    return jax.jacfwd(by_data)(theta)


def score_slopes(layout: Layout, theta: Theta, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """(records, P) each: the derivative of the score in each record's time, and in its weight."""
    records = records_of(sample)
    return run(_slopes, layout, theta, packer_of(sample), records.time, records.count)


class Reweighter:
    """The sample with other counts in its rows. A row of a million units stays one row."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.records = sample, records_of(sample)
        self.pack = packer_of(sample)
        self.members = [
            np.flatnonzero(self.records.line == line) for line in range(len(sample.lines))
        ]
        self.numbers = self.rows(self.records.count).numbers()

    def rows(self, counts: Any) -> Rows:
        return self.pack(self.records.time, counts)

    def resampled(self, seeds: np.ndarray) -> Rows:
        """For each seed, as many units as each line has, drawn from it with replacement."""
        counts = np.zeros((len(seeds), len(self.records.count)))
        for row, seed in zip(counts, seeds, strict=True):
            rng = random.generator(seed)
            for index in filter(len, self.members):
                weights = self.records.count[index]
                row[index] = rng.multinomial(round(weights.sum()), weights / weights.sum())
        return self.rows(counts)

    def jackknife(self, layout: Layout, theta: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """(records, P): theta without one unit of each record; NaN where there is then no MLE."""
        size = len(self.records.count)
        if size > _EXACT_JACKKNIFE:  # one Newton step: the infinitesimal jackknife
            return theta - score_slopes(layout, theta, self.sample)[1] @ covariance

        def refit(index: np.ndarray) -> np.ndarray:
            rows = self.rows(self.records.count - (index[:, None] == np.arange(size)))
            solution = _refits(layout, rows, theta, batches.is_small(size, self.numbers))
            return np.where(solution.converged()[:, None], solution.theta, np.nan)

        return concatenate(batches.in_blocks(refit, size, self.numbers))

    def acceleration(self, left_out: np.ndarray) -> np.ndarray:
        """(K,): BCa's acceleration from (records, K) jackknife values, lines taken as strata."""
        cubes = squares = np.zeros(left_out.shape[1])
        for index in self.members:
            known = np.isfinite(left_out[index])
            weights, values = (
                self.records.count[index, None] * known,
                np.where(known, left_out[index], 0),
            )
            units = np.maximum(weights.sum(0), 1)
            influence = (units - 1) / units * ((weights * values).sum(0) / units - values)
            cubes = cubes + (weights * influence**3).sum(0)
            squares = squares + (weights * influence**2).sum(0)
        return np.divide(cubes, 6 * squares**1.5, out=np.zeros_like(cubes), where=squares > 0)
