"""New samples like an observed one: its test replayed, or its units drawn again."""

from typing import Any

import jax
import numpy as np

from jaxlife._inference import many
from jaxlife._model.layout import Layout
from jaxlife._model.terms import prepare
from jaxlife._numerics import batching, random
from jaxlife._plans.schedule import Schedule, schedule_of
from jaxlife._sample.records import packer
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, masked_share

_EXACT_JACKKNIFE = 1_000  # distinct rows; past this the refits cost more than the bootstrap


def replay_schedule(sample: Sample) -> Schedule:
    """The sample's plan, with its units' covariates and its share of masked causes."""
    assert sample.plan is not None
    records, covariates = sample._records, {}
    if records.covariates:
        order = np.argsort(records.line, kind="stable")
        units = np.repeat(order, np.rint(records.count[order]).astype(int))
        covariates = {name: column[units] for name, column in records.covariates.items()}
    return schedule_of(sample.plan, covariates, masked_share(sample))


class Reweighter:
    """The sample with other counts in its rows. A row of a million units stays one row."""

    def __init__(self, sample: Sample) -> None:
        self.records = sample._records
        size = int(sample._rows.group_size)
        shape = (len(sample.lines), len(sample.causes))
        self.pack = packer(self.records, *shape, size, pad=batching.size_class)
        self.members = [np.flatnonzero(self.records.line == line) for line in range(shape[0])]
        self.numbers = many.row_count(self.rows(self.records.count))

    def rows(self, counts: Any) -> Rows:
        return self.pack(self.records.time, counts)

    def chunk(self, layout: Layout) -> int:
        batches, width = many.chunk_shape(layout, self.numbers)
        return batches * width

    def resampled(self, seeds: np.ndarray) -> Rows:
        """For each seed, as many units as each line has, drawn from it with replacement."""
        counts = np.zeros((len(seeds), len(self.records.count)))
        for row, seed in zip(counts, seeds, strict=True):
            rng = random.generator(seed)
            for index in filter(len, self.members):
                weights = self.records.count[index]
                row[index] = rng.multinomial(round(weights.sum()), weights / weights.sum())
        return self.rows(counts)

    def scores(self, layout: Layout, theta: np.ndarray) -> np.ndarray:
        """(records, P): the score of one unit of each record."""

        def by_count(theta: jax.Array, counts: jax.Array) -> jax.Array:
            return jax.grad(lambda n: layout.log_likelihood(theta, prepare(self.rows(n))))(counts)

        return np.asarray(jax.jit(jax.jacfwd(by_count))(theta, self.records.count))

    def jackknife(self, layout: Layout, theta: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """(records, P): theta without one unit of each record; NaN where there is then no MLE."""
        size = len(self.records.count)
        if size > _EXACT_JACKKNIFE:  # one Newton step: the infinitesimal jackknife
            return theta - self.scores(layout, theta) @ covariance

        def refit(index: np.ndarray) -> np.ndarray:
            rows = self.rows(self.records.count - (index[:, None] == np.arange(size)))
            solution = many.fit_batch(layout, rows, theta)
            return np.where(solution.converged()[:, None], solution.theta, np.nan)

        parts = batching.in_parallel(refit, batching.chunks(size, self.chunk(layout)))
        return np.concatenate(list(parts))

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
