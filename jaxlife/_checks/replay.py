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
from jaxlife._base.progress import progress_bar
from jaxlife._checks.hazards import Places
from jaxlife._checks.nonparametric import life_table
from jaxlife._inference import many
from jaxlife._inference.fit import Fit
from jaxlife._inference.mle import Solution
from jaxlife._inference.resampling import replay_schedule
from jaxlife._model.engine import each_line, first_failure
from jaxlife._model.hazards import Life
from jaxlife._model.layout import Layout
from jaxlife._model.simulate import simulate_many
from jaxlife._numerics import batching, random
from jaxlife._numerics.random import Key
from jaxlife._sample.records import WITHDRAWN, Records
from jaxlife._sample.rows import Block, Rows
from jaxlife._sample.sample import Sample, masked_share

# From a batch of rows: a figure for each sample, and the fits that it rests on.
Statistic = Callable[[Rows], tuple[np.ndarray, Sequence[Solution]]]


class Replays(NamedTuple):
    values: np.ndarray  # (used, ...)
    replications: int
    without_mle: int
    how: str


class Simulated(Result):
    """A result that rests on replayed tests. Those without an MLE are left out, and counted."""

    def __init__(self, replays: Replays) -> None:
        self.replications, self.used = replays.replications, len(replays.values)
        self.without_mle, self._how = replays.without_mle, replays.how
        self.not_converged = self.replications - self.used - self.without_mle

    def _notes(self) -> list[str]:
        stuck = f" and {self.not_converged:,} did not converge" if self.not_converged else ""
        return [
            f"From {self.replications:,} samples drawn from the fit, {self._how}. Of these, "
            f"{self.without_mle:,} have no MLE{stuck}, and are left out."
        ]


def p_value(observed: Any, simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of statistics as large, the observed one included, and its Monte Carlo error."""
    # The margin is for statistics that are equal but for rounding, as counts can give.
    reached = ~(simulated < observed * (1 - 1e-9) - 1e-8)
    share = (1 + reached.sum(0)) / (1 + len(simulated))
    return share, np.sqrt(share * (1 - share) / len(simulated))


def why_not_replayable(sample: Sample) -> str | None:
    if sample.plan is not None:
        return None
    if sample._records.is_interval().any():
        return (
            "Failures known only within intervals cannot be simulated without the times of the "
            "inspections. State the plan, such as 'progressive_interval times=... removals=...'."
        )
    if sample.units.max() * len(sample.lines) > limits.SIMULATED_UNITS:
        return f"At most {limits.SIMULATED_UNITS:,} units can be simulated without a plan."
    return None


def _lives_chunk(
    layout: Layout, theta: Array, entry: Array, covariates: dict, seeds: Array, batches: Array
) -> tuple[Array, Array]:
    def one(seed: Array) -> tuple[Array, Array]:
        def draw(life: Life, line: Array, after: Array) -> tuple[Array, Array]:
            index = jnp.arange(len(after))
            return first_failure(life, random.fold(seed, line), index, jnp.ones(()), after)

        return each_line(layout, theta, draw, covariates, entry)

    return batching.map_batches(one, seeds, batches)


_lives = batching.compiled(_lives_chunk, static=1)


class _Unplanned:
    """The conditional bootstrap (Davison and Hinkley 1997, section 3.5).

    Each unit keeps its line, entry and covariates, and gets a new life. One that was withdrawn
    keeps its time of withdrawal. One that failed draws such a time, no earlier than its failure,
    from the Kaplan-Meier estimate of its line's withdrawals. So complete data stay complete.
    """

    def __init__(self, sample: Sample) -> None:
        records, self.causes = sample._records, len(sample.causes)
        units = records.take(
            np.repeat(np.arange(len(records.time)), np.rint(records.count).astype(int))
        )
        self.places = Places(units.line, len(sample.lines), units.covariates)
        self.time, self.kept = map(self.places.block, (units.time, units.outcome == WITHDRAWN))
        late = units.entry is not None and units.entry.any()
        self.entry = self.places.block(np.asarray(units.entry)) if late else None
        self.masking = masked_share(sample)
        self.withdrawals = {
            line: self._withdrawals(records.take(records.line == line))
            for line in np.unique(records.line)
        }

    @staticmethod
    def _withdrawals(records: Records) -> tuple[np.ndarray, np.ndarray]:
        """The times at which units were withdrawn, and the cumulative hazard of that, from 0."""
        failed = records.outcome != WITHDRAWN
        earlier = np.where(failed, np.nextafter(records.time, 0), records.time)
        swapped = np.where(failed, WITHDRAWN, 0)
        steps = life_table(dataclasses.replace(records, time=earlier, outcome=swapped), 1)
        rises = -np.log(np.maximum(1 - steps.chance, 1e-30))
        return steps.time[rises > 0], np.r_[0, np.cumsum(rises[rises > 0])]

    def samples(self, layout: Layout, theta: np.ndarray, shape: tuple, seeds: np.ndarray) -> Rows:
        entry = np.zeros_like(self.time) if self.entry is None else self.entry
        kernel: Any = functools.partial(_lives, layout, theta, entry, self.places.covariates)
        life, cause = batching.call_chunk(kernel, seeds, shape)
        draws = np.stack([random.generator(seed).random((2, *entry.shape)) for seed in seeds], 1)
        leaves = np.full(life.shape, np.inf)
        for line, (times, hazard) in self.withdrawals.items():
            level = hazard[np.searchsorted(times, self.time[line])] - np.log1p(-draws[0, :, line])
            leaves[:, line] = np.r_[times, np.inf][np.searchsorted(hazard[1:], level, "right")]
        leaves = np.where(self.kept, self.time, leaves)
        failed = (life <= leaves) & self.places.used
        masked = None if self.masking is None else failed & (draws[1] < self.masking[:, None])
        cause = np.where(failed if masked is None else failed & ~masked, cause, -1)
        spread = functools.partial(np.broadcast_to, shape=life.shape)
        block = Block(
            time=np.maximum(np.minimum(life, leaves), entry),
            withdrawn=1.0 * (self.places.used & ~failed),
            failures=1.0 * (cause[:, :, None] == np.arange(self.causes)[:, None]),
            masked=None if masked is None else 1.0 * masked,
            entry=None if self.entry is None else spread(entry),
            covariates={name: spread(x) for name, x in self.places.covariates.items()} or None,
        )
        return Rows(block, None, np.ones(len(seeds)))


def sampler(fit: Fit) -> tuple[Callable[[np.ndarray], Rows], int, str]:
    """From seeds to samples like the fit's; how many seeds to give at a time; and how, in words."""
    sample, layout = fit.sample, fit._layout
    if (reason := why_not_replayable(sample)) is not None:
        raise InputError(reason)
    schedule = None if sample.plan is None else replay_schedule(sample)
    numbers = (
        int(sample.units.max()) * len(sample.lines) if schedule is None else schedule.numbers()
    )
    batches, width = many.chunk_shape(layout, numbers)
    shape = min(batches, 4), width
    if schedule is not None:
        draw, how = functools.partial(simulate_many, layout, schedule, fit._theta), "under its plan"
    else:
        draw = functools.partial(_Unplanned(sample).samples, layout, fit._theta, shape)
        how = "with withdrawals like those seen, since no plan is known"
        how = how if sample.withdrawals.any() else "with every unit followed to failure"
    return draw, shape[0] * shape[1], how


def replay(
    fit: Fit, statistic: Statistic, replications: int, key: Key, progress: bool | None
) -> Replays:
    """The statistic over samples from the fit, on every core."""
    seed, (draw, chunk, how) = random.seed_of(key), sampler(fit)

    def work(index: np.ndarray) -> tuple[np.ndarray, int, int]:
        values, fits = statistic(draw(random.fold(seed, index)))
        usable = np.all([solution.converged() for solution in fits], axis=0)
        lacking = np.any([solution.no_mle() for solution in fits], axis=0)
        return values[usable], int(lacking.sum()), len(index)

    parts, without_mle = [], 0
    with progress_bar(replications, "replications", progress) as advance:
        for values, lacking, done in batching.in_parallel(
            work, batching.chunks(replications, chunk)
        ):
            parts.append(values)
            without_mle += lacking
            advance(done)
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
    return Replays(values, replications, without_mle, how)
