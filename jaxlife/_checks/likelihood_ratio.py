"""The likelihood-ratio test of a model inside a larger one."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.display import Columns
from jaxlife._base.errors import InputError, warn
from jaxlife._checks.replay import Replays, Simulated, p_value, replay
from jaxlife._checks.supremum import supremum
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.fit import Fit, require_likelihood
from jaxlife._intervals.unplanned import why_not_replayable
from jaxlife._model import hazards
from jaxlife._model.hazards import Life
from jaxlife._model.layout import Layout
from jaxlife._numerics.random import Key
from jaxlife._quantities.hazards import Places
from jaxlife._runtime.programs import run
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, is_weighted, records_of

_PROBES = 128  # times in each line at which two models' hazards are compared


class LikelihoodRatio(Simulated):
    """A likelihood-ratio test. A small p-value says that the smaller model is not enough.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        df: The number of further parameters in the larger model.
        chi_squared_p_value: The large-sample p-value; NaN where the smaller model lies on the edge
            of the larger, or has fewer free thresholds, since it does not apply there.
        p_value: The p-value from samples drawn from the smaller fit; NaN if none were drawn.
        mc_se: Its Monte Carlo error.
        replications: The number of simulated samples.
        used: How many of them have a statistic. That needs no MLE, but only each model's highest
            log-likelihood.
        without_mle: How many have no MLE under one or both.
        not_converged: How many ended with neither estimates nor proof that there are none.
    """

    def __init__(
        self, null: Fitted, full: Fitted, regular: bool, replays: Replays, notes: list[str]
    ) -> None:
        from scipy.special import chdtrc

        super().__init__(replays)
        self._models, self._remarks = (null.model, full.model), notes
        self.statistic = max(
            2 * float(full.solution.log_likelihood - null.solution.log_likelihood), 0.0
        )
        self.df = full.layout.size - null.layout.size
        self.chi_squared_p_value = float(chdtrc(self.df, self.statistic)) if regular else np.nan
        simulated = p_value(self.statistic, replays.values) if self.used else (np.nan, np.nan)
        self.p_value, self.mc_se = map(float, simulated)

    def _title(self) -> str:
        return f"Likelihood-ratio test of {self._models[0]} inside {self._models[1]}"

    def _columns(self) -> Columns:
        names = ("statistic", "df", "chi_squared_p_value", "p_value", "mc_se")
        return {name: [getattr(self, name)] for name in names}

    def _fate(self) -> str:
        missing = self.replications - self.used
        text = ". A statistic needs only the highest log-likelihoods, so such samples are kept"
        return text + (f", except {missing:,} that have no statistic." if missing else ".")

    def _notes(self) -> list[str]:
        return [*(super()._notes() if self.replications else []), *self._remarks]


def _same_data(first: Sample, second: Sample) -> bool:
    """Whether the units and their fates agree. One sample may hold further covariates."""
    if first is second:
        return True
    if (first.lines, first.causes, first.plan) != (second.lines, second.causes, second.plan):
        return False
    own = [records_of(sample).covariates for sample in (first, second)]
    shared = [name for name in own[0] if name in own[1]]

    def columns(sample: Sample) -> list[np.ndarray]:
        records = records_of(sample)
        kept = {**vars(records), "covariates": {name: records.covariates[name] for name in shared}}
        return jax.tree.leaves(vars(type(records)(**kept).tidy()))

    ours, theirs = columns(first), columns(second)
    return len(ours) == len(theirs) and all(
        np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True)
    )


def _log_hazards(
    layout: Layout, cumulative: bool, theta: Array, log_time: Array, covariates: Any
) -> tuple:
    """Every line's and cause's log hazard at (L, N) times, flat, and its Jacobian in theta.

    The log of each line's `cumulative` hazard can follow, since a threshold may change only that.
    """

    def of_line(life: Life, _: Array, x: Array) -> Array:
        logs = hazards.log_hazards(life, x)
        if cumulative:
            logs.append(jnp.log(hazards.cumulative_hazard(life, x)))
        return jnp.stack([jnp.broadcast_to(log, x.shape) for log in logs])

    def values(theta: Array) -> tuple[Array, Array]:
        return (layout.each_line(of_line, theta, covariates, log_time).ravel(),) * 2

    return jax.jacfwd(values, has_aux=True)(theta)[::-1]


def _embed(null: Fitted, full: Fitted) -> tuple[np.ndarray, bool]:
    """The theta at which the full model has the null fit's hazards, and whether it is interior.

    Searching for it judges nesting across families, without knowing which they are.
    """
    from scipy.optimize import least_squares

    records, lines = records_of(full.sample), len(full.sample.lines)
    time = records.time if records.upper is None else np.fmax(records.time, records.upper)
    members = [np.flatnonzero((records.line == line) & (time > 0)) for line in range(lines)]
    spread = np.linspace(0, 1, _PROBES, endpoint=False)
    index = np.concatenate(
        [mine[(spread * len(mine)).astype(int)] for mine in members if len(mine)]
    )
    places = Places(records.line[index], lines, records.take(index).covariates)
    # Earlier times too, since a few inspections cannot tell two families apart.
    log_time = places.rows(np.log(time[index]) - np.resize([0, 0.3, 0.6, 0.9], len(index)))

    cumulative = not (null.layout.regular and full.layout.regular)

    def probe(fit: Fitted, theta: np.ndarray) -> Any:
        return run(_log_hazards, fit.layout, cumulative, theta, log_time, places.covariates)

    wanted = probe(null, null.theta)[0]
    used = np.repeat(places.used, len(full.sample.causes) + cumulative, 0).ravel()
    used &= np.abs(wanted) < 200

    def misses(theta: np.ndarray) -> np.ndarray:
        return np.clip(
            np.nan_to_num(probe(full, theta)[0][used] - wanted[used], nan=1e4), -1e4, 1e4
        )

    def slopes(theta: np.ndarray) -> np.ndarray:
        return np.nan_to_num(probe(full, theta)[1][used], posinf=0, neginf=0)

    # Before a threshold the hazard has no slope to follow, so each starts ahead of those times.
    start = full.theta - 2 * full.layout.is_threshold()
    found = least_squares(misses, start, slopes, xtol=1e-12, gtol=1e-14, max_nfev=500)
    if np.abs(found.fun).max() > 1e-3:
        raise InputError(
            f"The models are not nested: no parameters were found at which {full.model} has the "
            f"hazards of the fitted {null.model}. Rank such models with jl.compare."
        )
    # On an edge, or where a parameter drops out, some direction no longer moves the hazards.
    weakest = [np.linalg.svd(slopes(x), compute_uv=False)[-1] for x in (found.x, full.theta)]
    return found.x, bool(weakest[0] > 1e-4 * weakest[1])


def likelihood_ratio_test(
    null: Fit, full: Fit, replications: int = 1000, *, key: Key = 0, progress: bool | None = None
) -> LikelihoodRatio:
    """Test whether a model is enough, against a larger one that contains it.

    The families may differ, as the exponential and the Weibull do.

    Args:
        null: The fit of the smaller model, which may fix every parameter.
        full: The fit of the larger model, to the same sample.
        replications: The number of samples to draw from `null`, censor as the test did, and fit by
            both models. With 0, only the chi-squared p-value is given.
        key: An integer or a JAX key. Sample i depends on nothing but the key and i.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> sample = jl.datasets.insulating_fluid_progressive()
        >>> null, full = (jl.fit(jl.Model(name), sample) for name in ("exponential", "weibull"))
        >>> round(jl.likelihood_ratio_test(null, full, replications=0).chi_squared_p_value, 2)
        0.93
    """
    small, large = (
        require_likelihood(fit, "A likelihood-ratio test", fixed=True) for fit in (null, full)
    )
    return _test(small, large, replications, key, progress)


def _test(
    null: Fitted, full: Fitted, replications: int, key: Key, progress: Any
) -> LikelihoodRatio:
    count = checks.replications(replications, least=0)
    count = count and checks.replications(count, least=2)
    if not _same_data(null.sample, full.sample):
        raise InputError(
            "The two fits are of different samples. Fit both models to the same one, with the same "
            "plan and time unit."
        )
    if null.layout.size >= full.layout.size:
        raise InputError(
            f"The first model must have fewer free parameters than the second, but they have "
            f"{null.layout.size} and {full.layout.size}. Give the smaller first; or, if neither "
            "contains the other, rank them with jl.compare."
        )
    null.layout.check_covariates(records_of(full.sample).covariates)
    start, regular = _embed(null, full)
    if full.solution.log_likelihood < null.solution.log_likelihood - 1e-6:
        raise InputError(
            "The larger model has the lower likelihood, so its fit is only a local maximum, and "
            "the test does not apply. Rank the models with jl.compare."
        )

    def statistic(rows: Rows, quick: bool) -> tuple[np.ndarray, list[Solution]]:
        low, small = supremum(null.layout, rows, null.theta, quick)
        high, large = supremum(full.layout, rows, start if regular else full.theta, quick)
        return np.maximum(2 * (high - low), 0), [small, large]

    notes, replays = [], Replays(np.zeros(0), 0, 0, 0, "")
    if full.layout.is_threshold().sum() > null.layout.is_threshold().sum():
        regular = False
        notes.append("The test is of a threshold, so the statistic need not be chi-squared.")
    elif not regular:
        notes.append(
            "The smaller model is a limit of the larger, or leaves one of its parameters without "
            "effect, so the statistic is not chi-squared."
        )
    if is_weighted(full.sample):
        notes.append("The chi-squared p-value holds only if the case weights are numbers of units.")
    if count and (reason := why_not_replayable(full.sample)):
        notes.append(f"There is no simulated p-value. {reason}")
    elif count:
        source = dataclasses.replace(null, sample=full.sample)
        replays = replay(source, statistic, count, key, progress, needs_mle=False)
    for note in notes:
        warn(note)
    return LikelihoodRatio(null, full, regular, replays, notes)
