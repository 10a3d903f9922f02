"""Samples from a fit, censored as its own sample was, and the count of those without an MLE."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife._base.display import Result
from jaxlife._base.errors import InputError, NoMLEError, warn
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.resampling import replay_schedule
from jaxlife._intervals.unplanned import Unplanned, why_not_replayable
from jaxlife._numerics import random
from jaxlife._numerics.random import Key, Seeds
from jaxlife._runtime import batches
from jaxlife._sample.rows import Rows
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
        source = f"From {self.replications:,} samples drawn from the fit, {self._how}."
        lacking = f" Of these, {self.without_mle:,} have no MLE{stuck}{self._fate()}"
        return [source + lacking * bool(self.without_mle or stuck)]

    def _fate(self) -> str:
        return ", and are left out."


def p_value(observed: Any, simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of statistics as large, the observed one included, and its Monte Carlo error."""
    # The margin is for statistics that are equal but for rounding, as counts can give.
    reached = ~(simulated < observed * (1 - 1e-9) - 1e-8)
    share = (1 + reached.sum(0)) / (1 + len(simulated))
    return share, np.sqrt(share * (1 - share) / len(simulated))


def sampler(fit: Fitted) -> tuple[Callable[[Seeds, bool], Rows], int, str]:
    """From seeds to samples like the fit's; the numbers that one holds; and how, in words."""
    sample = fit.sample
    if (reason := why_not_replayable(sample)) is not None:
        raise InputError(reason)
    if sample.plan is not None:
        schedule = replay_schedule(sample)
        draw = functools.partial(simulate_many, fit.layout, schedule, fit.theta)
        return draw, schedule.numbers(), "under its plan"
    units = Unplanned(sample, fit.layout, fit.theta)
    return functools.partial(units.samples, fit.layout, fit.theta), units.numbers, units.how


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
