"""The bootstrap that replays the plan."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import Columns, Result
from jaxlife._base.errors import warn
from jaxlife._base.wrapper import Wrapper, unwrap
from jaxlife._fitting.fitted import Fitted
from jaxlife._intervals import bootstrap_limits as formulas
from jaxlife._intervals.bootstrap_limits import METHODS, Draws
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.fit import AT_ZERO_HAZARD, Fit, as_fitted
from jaxlife._intervals.resampling import Reweighter, refitter, replay_schedule
from jaxlife._intervals.results import Intervals, tidy
from jaxlife._numerics import monte_carlo, random
from jaxlife._numerics.arrays import take
from jaxlife._numerics.random import Key
from jaxlife._quantities.target import Of, Target
from jaxlife._runtime import batches
from jaxlife._sample.sample import is_weighted, require_plain
from jaxlife._simulation.simulate import count_endless


class _Run(NamedTuple):
    draws: Draws
    without_mle: int
    powers: np.ndarray  # of the score, where the plan is replayed


@dataclasses.dataclass
class Resamples:
    """What `Bootstrap` wraps. Only the figures of each target are kept, and not the fits."""

    fit: Fitted
    count: int
    seed: random.Seed
    progress: bool | None
    runs: dict[str, _Run] = dataclasses.field(default_factory=dict)
    jackknife: np.ndarray | None = None

    def acceleration(self, target: Target) -> np.ndarray:
        if self.fit.sample.plan is not None:
            return formulas.score_acceleration(self.run(target).powers)
        units = Reweighter(self.fit.sample)
        if self.jackknife is None:
            self.jackknife = units.jackknife(self.fit.layout, *self.fit.solution[:2])
        return units.acceleration(target.natural(target.values(self.jackknife)))

    def run(self, target: Target) -> _Run:
        if target.key in self.runs:
            return self.runs[target.key]
        fit = self.fit
        refit, numbers = refitter(fit)
        quick = batches.is_small(self.count, numbers)
        directions = target.linearised(fit.theta)[1] @ fit.solution.covariance

        def work(index: np.ndarray) -> _Run:
            solution = refit(random.fold(self.seed, index), quick)
            powers = formulas.score_powers(solution.score, directions)
            found, without_mle = solution[:2], 0
            if solution.code.any():
                found, without_mle = take(found, solution.converged()), solution.no_mle().sum()
            return _Run(Draws(*target.with_se(*found)), int(without_mle), powers)

        kept = np.empty((2, len(target.labels), self.count)).swapaxes(1, 2)
        used, without_mle, powers = 0, 0, np.zeros((4, len(target.labels)))
        for part in batches.in_blocks(work, self.count, numbers, "bootstrap", self.progress):
            kept[:, used : used + len(part.draws.linked)] = part.draws
            used, without_mle = used + len(part.draws.linked), without_mle + part.without_mle
            powers += part.powers
        self.runs[target.key] = _Run(Draws(*kept[:, :used]), without_mle, powers)
        return self.runs[target.key]


class Bootstrap(Result, Wrapper[Resamples]):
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
        self._fit = unwrap(fit)
        self._wrapped = Resamples(self._fit, replications, seed, progress)
        run = self._wrapped.run(self._fit.target)
        self.used, self.without_mle = len(run.draws.linked), run.without_mle
        self.not_converged = replications - self.used - self.without_mle

        target = self._fit.target
        self._values = target.natural(run.draws.linked)
        self._mean, self._mc_se = monte_carlo.mean_with_error(self._values)
        self._bias = self._mean - self._fit.layout.natural(self._fit.theta)
        self.mean, self.bias = target.shaped(self._mean), target.shaped(self._bias, 0.0)

    @functools.cached_property
    def estimates(self) -> object:
        return self._fit.target.shaped(self._values)

    def interval(
        self, method: str = "percentile", level: float = 0.95, *, of: Of = None, side: str = "both"
    ) -> Intervals:
        """Bootstrap intervals for the parameters, or for the quantities in `of`.

        A resample in which a quantity is not a number is left out for that quantity alone. The
        table has the number `used` for each.

        Args:
            method: "percentile", "studentized", "bca", or "normal" for the estimate plus or minus
                z standard deviations of the resamples.
            level: The confidence level.
            of: A quantity from `jl.quantities`, or a list of them. The same resamples are fitted
                again, since their covariances are not kept.
            side: "both", or "lower" or "upper" for a one-sided bound at that level.
        """
        method = checks.choice("bootstrap interval", method, METHODS)
        if method in ("studentized", "bca"):
            self._fit.require_information(f"The {method} interval")
        confidence, target = Confidence.of(level, side), self._fit.target_of(of)
        fit = Draws(*target.with_se(self._fit.theta, self._fit.covariance))
        draws, tail = self._wrapped.run(target).draws, confidence.tail
        spread = formulas.spread_of([method], target, fit, draws).ordered()
        acceleration = self._wrapped.acceleration(target) if method == "bca" else None
        levels = formulas.levels_of(method, confidence.central, fit, spread, acceleration)
        limits, error, used = formulas.bootstrap_limits(method, levels, target, fit, spread)
        tails, notes = np.minimum(levels, 1 - levels)[confidence.ends].min(0), []
        kept = used
        if self._fit.layout.dropped:
            known = np.isfinite(fit.linked)
            limits, error = (np.where(known, x, np.nan) for x in (limits, error))
            kept, notes = np.where(known, used, self.used), [AT_ZERO_HAZARD] * (of is not None)
        if method == "normal":
            for at in np.flatnonzero(monte_carlo.ruled_by_few(target.natural(draws.linked)))[:1]:
                notes.append(
                    f"The standard deviation of {target.labels[at]} is dominated by a few extreme "
                    "resamples, so its normal limits are unreliable. Use another interval."
                )
        elif (short := (tails * (used + 1) < 1) & (used > 0)).any():
            notes.append(
                f"A {method} limit lies beyond the most extreme of the {used[short].min():,} "
                "resamples, so the interval is too short. Use more replications."
            )
        if (kept < self.used).any():
            notes.append(
                f"{target.labels[kept.argmin()]}{', or its error,' * (method == 'studentized')} is "
                f"not a number in {self.used - kept.min():,} resamples. Those are left out for "
                "that figure alone: the table has the number used for each."
            )
        if formulas.fills_tail(1 - kept / self.replications, np.fmin(tails, tail)).any():
            notes.append(
                f"{1 - kept.min() / self.replications:.2%} of the resamples are left out, which is "
                "over a fifth of a tail of this interval. They are mostly the extreme ones, so the "
                "interval may be too short: prefer the calibrated interval."
            )
        for note in notes:
            warn(note)
        estimate = target.natural(fit.linked)
        return Intervals(method, confidence, target, estimate, limits, error, notes, used)

    def _title(self) -> str:
        how = "replaying the plan"
        if self.resampling == "units":
            how = "of units within lines, since no plan is known"
        return f"Bootstrap: {self.replications:,} resamples, {how}"

    @functools.cached_property
    def _unstable(self) -> np.ndarray:
        return monte_carlo.ruled_by_few(self._values)

    @functools.cached_property
    def _endless(self) -> int:
        fit, plan = self._fit, self._fit.sample.plan
        cured = any(x.combination and x.levels_off for row in fit.layout.families for x in row)
        if plan is None or not cured or plan.stop.time_of(lambda r: np.inf) < np.inf:
            return 0
        seeds = random.fold(self._wrapped.seed, np.arange(self.replications))
        return count_endless(fit.layout, replay_schedule(fit.sample), fit.theta, seeds)

    def _columns(self) -> Columns:
        values = {
            "estimate": self._fit.layout.natural(self._fit.theta),
            "mean": self._mean,
            "bias": self._bias,
            "mc_se": self._mc_se,
            "sd": self._mc_se * np.sqrt(self.used),
            "ruled_by_few": self._unstable,
        }
        return tidy(self._fit.target, values)

    def _summary(self) -> Columns:
        return {name: x for name, x in self._columns().items() if name != "ruled_by_few"}

    def _notes(self) -> list[str]:
        notes = [f"{self.without_mle:,} resamples have no MLE, and are left out."]
        if self.not_converged:
            notes.append(f"{self.not_converged:,} more did not converge, and are left out.")
        if self._endless:
            notes.append(
                f"{self._endless:,} replays waited for a failure that never came. Each was ended "
                "at its last failure, and is used."
            )
        if self._unstable.any():
            names = ", ".join(
                str(self._fit.target.labels[i]) for i in np.flatnonzero(self._unstable)
            )
            notes.append(f"The mean of {names} is dominated by a few extreme resamples.")
        return notes


def bootstrap(
    fit: Fit, replications: int = 2000, *, key: Key = 0, progress: bool | None = None
) -> Bootstrap:
    """Simulate from the fit, censor as the test did, and refit, on every core.

    Where the sample has no plan, units are resampled within lines instead.

    Args:
        fit: A fit of one sample that converged. A line or cause without failures is allowed, and
            keeps a hazard of 0.
        replications: The number of resamples.
        key: An integer or a JAX key. Resample i depends on nothing but the key and i.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> boot = jl.bootstrap(fit, 1000, key=0)
        >>> boot.used, boot.interval("percentile")["rate"].round(3)
        (1000, array([[[0.007, 0.02 ]]]))
    """
    count = checks.replications(replications, least=2)
    fitted = as_fitted(fit, "A bootstrap")
    fitted.require_estimates("A bootstrap")
    fitted.require_parameters("A bootstrap")
    if is_weighted(fit.sample):
        require_plain(fit.sample, "A bootstrap")
    result = Bootstrap(fit, count, random.seed_of(key), progress)
    if result.used < 0.95 * count:
        warn(
            f"{count - result.used:,} of {count:,} resamples have no estimate. The bootstrap "
            "describes only the rest, so its intervals may mislead: prefer the calibrated interval."
        )
    return result
