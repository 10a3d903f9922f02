"""The bootstrap that replays the plan."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import unknown, warn
from jaxlife._base.progress import progress_bar
from jaxlife._inference import bootstrap_limits as formulas
from jaxlife._inference import many
from jaxlife._inference.bootstrap_limits import METHODS, Draws
from jaxlife._inference.fit import Fit, require_mle
from jaxlife._inference.intervals import Intervals, tidy
from jaxlife._inference.mle import Solution
from jaxlife._inference.resampling import Reweighter, replay_schedule
from jaxlife._model.target import Of, Target
from jaxlife._numerics import batching, monte_carlo, random
from jaxlife._numerics.random import Key


class _Run(NamedTuple):
    draws: Draws
    without_mle: int
    powers: np.ndarray  # of the score, where the plan is replayed


class Bootstrap(Result):
    """A fit's resamples. Those without an MLE are left out of every figure, and counted.

    Attributes:
        fit: The fit.
        resampling: "plan" if the test was replayed; "units" if units were drawn within lines.
        replications: The number of resamples.
        used: How many of them have an estimate.
        without_mle: How many have no MLE.
        not_converged: How many ended with neither an estimate nor proof that there is none.
        estimates: Shaped as `fit.params`, with a leading axis of the resamples used.
        mean: Their mean, shaped as `fit.params`. `table()` has its Monte Carlo error.
        bias: The mean minus the fit's estimate.
    """

    def __init__(
        self, fit: Fit, replications: int, seed: random.Seed, progress: bool | None
    ) -> None:
        self.fit, self.replications = fit, replications
        self.resampling = "units" if fit.sample.plan is None else "plan"
        self._seed, self._progress = seed, progress
        self._runs: dict[Target, _Run] = {}
        run = self._run(fit._target)
        self.used, self.without_mle = len(run.draws.linked), run.without_mle
        self.not_converged = replications - self.used - self.without_mle

        target = fit._target
        self._values = target.natural(run.draws.linked)
        self._mean, self._mc_se = monte_carlo.mean_with_error(self._values)
        self._bias = self._mean - target.natural(fit._theta)
        self.mean, self.bias = target.shaped(self._mean), target.shaped(self._bias, 0.0)

    @functools.cached_property
    def estimates(self) -> object:
        return self.fit._target.shaped(self._values)

    def interval(
        self, method: str = "percentile", level: float = 0.95, *, of: Of = None
    ) -> Intervals:
        """Bootstrap intervals for the parameters, or for the quantities in `of`.

        Args:
            method: "percentile", "studentized" or "bca".
            level: The confidence level.
            of: A quantity from `jl.quantities`, or a list of them. The same resamples are fitted
                again, since their covariances are not kept.
        """
        if method not in METHODS:
            raise unknown("bootstrap interval", method, METHODS)
        level, target = checks.fraction("level", level), self.fit._target_of(of)
        fit = Draws(*target.with_se(self.fit._theta, self.fit._covariance))
        draws, tails = self._run(target).draws, np.array([(1 - level) / 2])
        acceleration = np.zeros(len(target.labels))
        if method == "bca":
            acceleration = self._acceleration(target)
            levels = formulas.bca_levels(level, fit.linked, draws.linked, acceleration)
            tails = np.minimum(levels, 1 - levels)
        notes = []
        if tails.min() * (self.used + 1) < 1:
            notes.append(
                f"A {method} limit lies beyond the most extreme of the {self.used:,} resamples, so "
                "the interval is too short. Use more replications."
            )
        if undefined := int(np.isnan(draws.linked).any(1).sum()):
            notes.append(
                f"A quantity is not a number in {undefined:,} resamples, so its limits are NaN. "
                "Define it for all parameter values, or use the profile interval."
            )
        for note in notes:
            warn(note)
        limits, error = formulas.bootstrap_limits(method, level, target, fit, draws, acceleration)
        return Intervals(method, level, target, target.natural(fit.linked), limits, error, notes)

    @functools.cached_property
    def _reweighter(self) -> Reweighter:
        return Reweighter(self.fit.sample)

    @functools.cached_property
    def _jackknife(self) -> np.ndarray:
        return self._reweighter.jackknife(self.fit._layout, self.fit._theta, self.fit._covariance)

    def _acceleration(self, target: Target) -> np.ndarray:
        if self.resampling == "plan":
            return formulas.score_acceleration(self._run(target).powers)
        return self._reweighter.acceleration(target.natural(target.values(self._jackknife)))

    def _refitter(self) -> tuple[Callable[[np.ndarray], tuple[Solution, np.ndarray | None]], int]:
        """From seeds to fits and scores, and how many seeds to give it at a time."""
        layout, theta = self.fit._layout, self.fit._theta
        if self.resampling == "plan":
            replay = many.Replay(layout, layout, replay_schedule(self.fit.sample))
            return functools.partial(replay.fits, theta), replay.job_size(self.replications)
        units = self._reweighter
        return lambda seeds: (
            many.fit_batch(layout, units.resampled(seeds), theta),
            None,
        ), units.chunk(layout)

    def _run(self, target: Target) -> _Run:
        if target in self._runs:
            return self._runs[target]
        refit, chunk = self._refitter()
        directions = target.linearised(self.fit._theta)[1] @ self.fit._covariance

        def work(index: np.ndarray) -> tuple[_Run, int]:
            solution, scores = refit(random.fold(self._seed, index))
            powers = np.zeros(1) if scores is None else formulas.score_powers(scores, directions)
            draws = formulas.usable_draws(target, solution)
            return _Run(draws, int(solution.no_mle().sum()), powers), len(index)

        kept = np.empty((2, len(target.labels), self.replications)).swapaxes(1, 2)
        used, without_mle, powers = 0, 0, np.zeros((4, len(target.labels)))
        with progress_bar(self.replications, "bootstrap", self._progress) as advance:
            for part, done in batching.in_parallel(work, batching.chunks(self.replications, chunk)):
                count = len(part.draws.linked)
                kept[:, used : used + count] = part.draws
                used, without_mle = used + count, without_mle + part.without_mle
                powers += part.powers
                advance(done)
        self._runs[target] = _Run(Draws(*kept[:, :used]), without_mle, powers)
        return self._runs[target]

    def _title(self) -> str:
        how = "replaying the plan"
        if self.resampling == "units":
            how = "of units within lines, since no plan is known"
        return f"Bootstrap: {self.replications:,} resamples, {how}"

    @functools.cached_property
    def _unstable(self) -> np.ndarray:
        return monte_carlo.ruled_by_few(self._values)

    def _columns(self) -> Columns:
        values = {
            "estimate": self.fit._target.natural(self.fit._theta),
            "mean": self._mean,
            "bias": self._bias,
            "mc_se": self._mc_se,
            "sd": self._mc_se * np.sqrt(self.used),
            "ruled_by_few": self._unstable,
        }
        return tidy(self.fit._target, values)

    def _summary(self) -> Columns:
        return {name: x for name, x in self._columns().items() if name != "ruled_by_few"}

    def _notes(self) -> list[str]:
        notes = [f"{self.without_mle:,} resamples have no MLE, and are left out."]
        if self.not_converged:
            notes.append(f"{self.not_converged:,} more did not converge, and are left out.")
        if self._unstable.any():
            names = ", ".join(
                str(self.fit._target.labels[i]) for i in np.flatnonzero(self._unstable)
            )
            notes.append(f"A few extreme resamples rule the mean of {names}: do not rely on it.")
        return notes


def bootstrap(
    fit: Fit, replications: int = 2000, *, key: Key = 0, progress: bool | None = None
) -> Bootstrap:
    """Simulate from the fit, censor as the test did, and refit, on every core.

    Where the sample has no plan, units are resampled within lines instead.

    Args:
        fit: A fit of one sample that converged.
        replications: The number of resamples.
        key: An integer or a JAX key. Resample i depends on nothing but the key and i.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.
    """
    count = checks.replications(replications, least=2)
    result = Bootstrap(require_mle(fit, "A bootstrap"), count, random.seed_of(key), progress)
    if result.used < 0.95 * count:
        warn(
            f"{count - result.used:,} of {count:,} resamples have no estimate. The bootstrap "
            "describes only the rest, so its intervals may mislead: prefer the profile interval."
        )
    return result
