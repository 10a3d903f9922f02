"""Prediction intervals: mixtures over the truths that could have given the fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import Columns
from jaxlife._base.errors import InputError, warn
from jaxlife._base.factors import labelled
from jaxlife._checks.replay import Replays, Simulated, replay
from jaxlife._checks.survivors import Lives, chance_between, fleet, survivors
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.search import fit_batch
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.bootstrap_limits import fills_tail
from jaxlife._intervals.fit import Fit, require_mle
from jaxlife._numerics import random
from jaxlife._numerics.random import Key
from jaxlife._quantities.hazards import hazard_at, time_at
from jaxlife._runtime import batches
from jaxlife._sample.records import Records
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import require_plain

_NUMBERS = 2_000_000  # refits times kinds of unit that are held at a time
_FUTURES = 50  # simulated counts for each refit, where there are few kinds of unit


class Prediction(Simulated):
    """Prediction intervals. `table()` has the limits, with their Monte Carlo errors.

    Attributes:
        level: The chance with which an interval should hold what it predicts.
        lower: The lower limits, in the order of the table.
        upper: The upper limits.
        replications: The number of simulated samples.
        used: How many of them have an estimate.
        without_mle: How many have no MLE.
        not_converged: How many ended with neither an estimate nor proof that there is none.
    """

    def __init__(self, what: str, level: float, columns: Columns, replays: Replays) -> None:
        super().__init__(replays)
        self.level, self._what, self._table = level, what, columns
        self.lower, self.upper = columns["lower"], columns["upper"]
        self._remarks = []
        if (1 - level) / 2 * (self.used + 1) < 1:
            self._remarks.append(
                f"{self.used:,} refits are too few for this level. Use more replications."
            )
        if fills_tail(share := 1 - self.used / self.replications, (1 - level) / 2):
            self._remarks.append(
                f"{share:.2%} of the simulated samples are left out, which is over a fifth of a "
                "tail of these intervals. They are mostly the extreme ones, so the intervals may "
                "be too short. Use a model with fewer parameters, or a lower level."
            )
        for remark in self._remarks:
            warn(remark)

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._remarks]

    def _title(self) -> str:
        return f"{100 * self.level:g}% prediction intervals for {self._what}"

    def _columns(self) -> Columns:
        return self._table

    def _summary(self) -> Columns:
        lines = self._table["line"]
        return {**self._table, "line": [line or "(all)" for line in lines] if any(lines) else lines}


def _refits(fit: Fitted, replications: int, key: Key, progress: bool | None) -> Replays:
    def statistic(rows: Rows, quick: bool) -> tuple[np.ndarray, list[Solution]]:
        solution = fit_batch(fit.layout, rows, fit.theta, quick)
        return solution.theta, [solution]

    return replay(fit, statistic, checks.replications(replications, least=2), key, progress)


def _time_quantiles(
    fit: Fitted, refits: np.ndarray, units: Records, shares: np.ndarray
) -> np.ndarray:
    """(units, 2, shares): quantiles of the mixture, and their Monte Carlo errors."""
    cases = units.take(np.repeat(np.arange(len(units.time)), len(shares)))
    lives, wanted = Lives.of(fit, cases), np.tile(shares, len(units.time))
    lived = lives.fitted(hazard_at, cases.time)
    start = lives.plausible(refits, lived)

    def chances(log_rise: np.ndarray) -> np.ndarray:
        return chance_between(start, lives.plausible(refits, lived + np.exp(log_rise)))

    # Bisect on the log of the rise in the fitted cumulative hazard, which has no time unit.
    log_rise = np.zeros(len(wanted))
    for step in 256 / 2 ** np.arange(30):
        log_rise += np.where(chances(log_rise).mean(0) < wanted, step, -step)
    below, above = chances(log_rise - 1e-3), chances(log_rise + 1e-3)
    low, time, high = (
        np.maximum(lives.fitted(time_at, lived + np.exp(log_rise + shift)), cases.time)
        for shift in (-1e-3, 0, 1e-3)
    )
    with np.errstate(all="ignore"):  # the error of the mixture's chance, over its density
        error = above.std(0, ddof=1) / np.sqrt(len(refits)) * (high - low) / (above - below).mean(0)
    time = np.where(log_rise > 500, np.inf, time)
    return np.stack([time.reshape(-1, len(shares)), error.reshape(-1, len(shares))], 1)


def predict_failure_time(
    fit: Fit,
    *,
    age: Any = None,
    line: Any = None,
    covariates: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    replications: int = 2000,
    key: Key = 0,
    progress: bool | None = None,
) -> Prediction:
    """Predict the age at which a unit that is still alive will fail, of any cause.

    Each interval is for one unit, and has equal tails.

    Args:
        fit: A fit of one sample that converged.
        age: One or more ages that a unit has lived to; 0 for a new unit. By default, there is a
            row for each time at which the sample's own units were withdrawn.
        line: One line's label; by default, every line.
        covariates: With `age`, the unit's covariates, where the model needs them.
        level: The chance with which an interval should hold the failure time.
        replications: The number of samples to draw from the fit, censor as the test did, and refit.
        key: An integer or a JAX key.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.
    """
    level = checks.fraction("level", level)
    fitted = require_mle(fit, "A prediction")
    require_plain(fit.sample, "A prediction")
    units = survivors(fitted, age, line, covariates)
    units = units.take(np.argsort(units.line, kind="stable"))
    replays = _refits(fitted, replications, key, progress)
    shares = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    size = max(1, _NUMBERS // (3 * len(replays.values) * len(fit.sample.lines)))
    times, errors = np.concatenate(
        [
            _time_quantiles(fitted, replays.values, units.take(index), shares)
            for index in batches.indices(len(units.time), size)
        ]
    ).transpose(1, 2, 0)
    columns = {
        "line": [fit.sample.lines[index] for index in units.line],
        "age": units.time,
        "units": np.rint(units.count).astype(int),
        **dict(zip(("median", "lower", "upper"), times, strict=True)),
        **dict(zip(("median_mc_se", "lower_mc_se", "upper_mc_se"), errors, strict=True)),
    }
    for name, values in labelled(units.covariates, fit.sample.factors).items():
        columns[f"covariate {name}" if name in columns else name] = values
    return Prediction("a unit's failure time", level, columns, replays)


def _count_limits(counts: np.ndarray, level: float) -> dict[str, float]:
    """From (refits, futures) counts. The futures of one refit are not independent."""
    ordered, limits, errors = np.sort(counts, None), [], []

    def quantile(share: Any) -> Any:
        return ordered[np.clip(np.ceil(share * len(ordered)) - 1, 0, len(ordered) - 1).astype(int)]

    for share in ((1 - level) / 2, (1 + level) / 2):
        limit = quantile(share)
        spread = max(np.std(tail.mean(1), ddof=1) for tail in (counts < limit, counts <= limit))
        around = share + np.array([-1, 1]) * spread / np.sqrt(len(counts))
        limits.append(int(limit))
        errors.append(np.ptp(quantile(around)) / 2)
    return {
        "lower": limits[0],
        "upper": limits[1],
        "probability": np.mean((ordered >= limits[0]) & (ordered <= limits[1])),
        "lower_mc_se": errors[0],
        "upper_mc_se": errors[1],
    }


def predict_failures(
    fit: Fit,
    time: float,
    *,
    further: bool = False,
    units: Any = None,
    age: Any = None,
    line: Any = None,
    covariates: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    replications: int = 2000,
    key: Key = 0,
    progress: bool | None = None,
) -> Prediction:
    """Predict how many of the units that are still alive will fail by a time, of any cause.

    The table has a row for each line and, with several, one without a line for their total.
    `expected` is the count under the fit itself. Limits are whole numbers and belong to the
    interval, so its predictive `probability` is above `level`.

    Args:
        fit: A fit of one sample that converged.
        time: The age up to which failures are counted.
        further: Whether `time` is instead how much longer each unit runs, whatever its age.
        units: The number of units in each line, or one number for each `age`. By default, the
            units are all those that the sample's test withdrew, at its stop or before.
        age: With `units`, the ages that they have lived to; by default they are new.
        line: One line's label; by default, every line.
        covariates: With `units`, their covariates, where the model needs them.
        level: The chance with which an interval should hold the count.
        replications: The number of samples to draw from the fit, censor as the test did, and refit.
        key: An integer or a JAX key.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.
    """
    level, time = checks.fraction("level", level), checks.positive("time", time)
    fitted = require_mle(fit, "A prediction")
    require_plain(fit.sample, "A prediction")
    alive = fleet(fitted, units, age, line, covariates)
    end = alive.time + time if further else np.maximum(alive.time, time)
    if (end <= alive.time).all():
        raise InputError(
            f"Every unit has already lived to time {time:g}. Give a later one, or further=True."
        )
    replays = _refits(fitted, replications, key, progress)
    refits, lines = replays.values, np.unique(alive.line)
    futures = min(_FUTURES, max(1, 10 * _NUMBERS // (len(end) * len(refits))))
    rng = random.generator(random.seed_of(key))
    counts, expected = np.zeros((len(lines), len(refits), futures), int), np.zeros(len(lines))
    for index in batches.indices(len(end), max(1, _NUMBERS // counts.size)):
        part, rows = alive.take(index), np.searchsorted(lines, alive.line[index])
        lives = Lives.of(fitted, part)
        ends = [lives.fitted(hazard_at, times) for times in (part.time, end[index])]
        chance = chance_between(*(lives.plausible(refits, hazard) for hazard in ends))
        chance = np.where(end[index] > part.time, chance, 0)
        size = np.rint(part.count).astype(int)
        draws = rng.binomial(
            size[:, None, None], chance.T[..., None], (len(index), *counts.shape[1:])
        )
        np.add.at(counts, rows, draws)
        np.add.at(expected, rows, size * chance_between(*ends))

    labels = [fit.sample.lines[index] for index in lines]
    sizes = np.rint(np.bincount(alive.line, alive.count)[lines]).astype(int)
    if len(lines) > 1:
        labels.append(None)
        counts, expected, sizes = (np.r_[x, x.sum(0)[None]] for x in (counts, expected, sizes))
    found = [_count_limits(row, level) for row in counts]
    columns = {"line": labels, "units": sizes, "expected": expected}
    columns |= {name: np.array([row[name] for row in found]) for name in found[0]}
    what = f"the failures {'in a further' if further else 'by'} time {time:g}"
    return Prediction(what, level, columns, replays)
