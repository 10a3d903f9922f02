"""Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling tests under censoring.

Under the model, u = 1 - exp(-H) is uniform, where H is the cumulative hazard that a unit or group
lived through. Each statistic is a distance between u and its Kaplan-Meier estimate F, as far as
units were seen. On complete data these are the classical statistics. Where units have their own
inspections or covariates, F is that of `spread_distances`.
"""

from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.display import Columns
from jaxlife._base.errors import InputError
from jaxlife._base.wrapper import Wrapper
from jaxlife._checks.replay import Replays, Simulated, p_value, replay
from jaxlife._checks.spread import spread_distances
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.search import fit_batch
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.fit import Fit, require_mle
from jaxlife._intervals.unplanned import why_not_replayable
from jaxlife._model.layout import Layout
from jaxlife._numerics.arrays import take
from jaxlife._numerics.random import Key
from jaxlife._quantities.hazards import hazard_at
from jaxlife._runtime.batches import size_class
from jaxlife._sample.records import WITHDRAWN
from jaxlife._sample.rows import Rows
from jaxlife._sample.sample import Sample, records_of, rows_of

TESTS = ("kolmogorov_smirnov", "cramer_von_mises", "anderson_darling")


def _product_limit(failures: np.ndarray, leaving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F after each row of the last axis, and the units at risk there."""
    at_risk = np.cumsum(leaving[..., ::-1], -1)[..., ::-1]
    return 1 - np.cumprod(1 - failures / np.maximum(at_risk, 1), -1), at_risk


def _before(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(values[..., :1]), values[..., :-1]], -1)


def _exact_distances(layout: Layout, thetas: np.ndarray, rows: Rows) -> list[np.ndarray]:
    """(R, L) each: sup |F - u|, and the integrals of (F - u)^2 and of that over u (1 - u)."""
    arrays = rows.exact
    lived = hazard_at(layout, thetas, arrays.time, arrays.covariates)
    if arrays.entry is not None:
        lived = lived - hazard_at(layout, thetas, arrays.entry, arrays.covariates)
    leaving = arrays.leaving()
    failures = leaving - arrays.withdrawn
    lived = np.clip(np.where(leaving > 0, lived, 0) * rows.sizes()[..., None], 1e-300, 1e290)
    order = np.argsort(lived * np.where(failures > 0, 1, 1 + 1e-12), -1)  # failures first in a tie
    lived, failures, leaving = (
        np.take_along_axis(x, order, -1) for x in (lived, failures, leaving)
    )
    after, u = _product_limit(failures, leaving)[0], -np.expm1(-lived)

    # F is constant from one row to the next, so each integral is a sum of closed forms. Once every
    # unit has failed, F is known to be 1 from there on.
    step, start, last, ended = _before(after), _before(u), u[..., -1], after[..., -1] == 1
    squared = (((u - step) ** 3 - (start - step) ** 3).sum(-1) + ended * (1 - last) ** 3) / 3
    ratios = np.log(u / np.maximum(start, 1e-300))
    weighted = (step**2 * ratios + (1 - step) ** 2 * (lived - _before(lived))).sum(-1) - last
    weighted -= ended * (np.log(last) + 1 - last)
    return [np.maximum(after - u, u - step).max(-1), squared, weighted]


def _inspected_distances(
    layout: Layout, thetas: np.ndarray, rows: Rows, grid: np.ndarray
) -> list[np.ndarray]:
    """The same where F is known only at the inspections, so that the integrals become sums."""
    shape = (*rows.exact.time.shape[:2], len(grid))
    offsets = len(grid) * np.arange(shape[0] * shape[1]).reshape(*shape[:2], 1)

    def binned(time: Any, counts: np.ndarray) -> np.ndarray:
        nearest = offsets + np.searchsorted((grid[1:] + grid[:-1]) / 2, time)
        return np.bincount(nearest.ravel(), counts.ravel(), np.prod(shape)).reshape(shape)

    failures = np.zeros(shape)
    if rows.interval is not None:
        failures = binned(rows.interval.upper, rows.interval.leaving())
    leaving = failures + binned(rows.exact.time, rows.exact.withdrawn)
    after, at_risk = _product_limit(failures, leaving)
    times = np.tile(np.resize(grid, size_class(len(grid))), (shape[1], 1))
    lived = hazard_at(layout, thetas, times, None)[..., : len(grid)] * rows.sizes()[..., None]
    u = -np.expm1(-lived)
    gap = np.where((at_risk > 0) | (after == 1), np.abs(after - u), 0)
    squares = gap**2 * (u - _before(u))
    variance = np.maximum(u * np.exp(-lived), 1e-300)
    return [gap.max(-1), squares.sum(-1), (squares / variance).sum(-1)]


def _is_spread(sample: Sample) -> bool:
    """Whether the units were inspected, but not at stated values of u that they all share."""
    if sample.plan is None or sample.plan.inspections is None:
        return rows_of(sample).interval is not None
    return bool(sample.covariates)


def _statistics(fit: Fitted, thetas: np.ndarray, rows: Rows) -> np.ndarray:
    """(R, lines with units, 3), with a last row for all of them where there are several."""
    plan, units = fit.sample.plan, fit.sample.units
    with np.errstate(all="ignore"):  # a sample without an MLE has any theta
        if _is_spread(fit.sample):
            distances = spread_distances(fit.layout, thetas, rows)
        elif plan is None or plan.inspections is None:
            distances = _exact_distances(fit.layout, thetas, rows)
        else:
            distances = _inspected_distances(fit.layout, thetas, rows, np.array(plan.inspections))
        values = np.stack([distances[0], units * distances[1], units * distances[2]], -1)
        values = values[:, units > 0]
        if values.shape[1] == 1:
            return values
        together = values.sum(1, keepdims=True)
        together[:, 0, 0] = (np.sqrt(units) * distances[0]).max(1)
    return np.concatenate([values, together], 1)


class GoodnessOfFit(Simulated, Wrapper[Fitted]):
    """Three tests of each line's fitted life. `table()` has a row for each line and test.

    With several lines, the rows without a line test them all at once.

    Attributes:
        replications: The number of simulated samples.
        used: How many of them have an estimate.
        without_mle: How many have no MLE.
        not_converged: How many ended with neither an estimate nor proof that there is none.
    """

    def __init__(self, fit: Fitted, observed: np.ndarray, replays: Replays) -> None:
        super().__init__(replays)
        sample, present = fit.sample, np.flatnonzero(fit.sample.units)
        self._wrapped, self._observed = fit, observed
        self._lines = [*(sample.lines[line] for line in present), None][: len(observed)]
        self._p_value, self._mc_se = p_value(observed, replays.values)
        self._classical = np.full(observed.shape, np.nan)
        for row, line in enumerate(present):
            if not sample.withdrawals[line] and rows_of(sample).interval is None:
                from scipy.stats import kstwo

                self._classical[row, 0] = kstwo.sf(observed[row, 0], sample.units[line])

    def _title(self) -> str:
        return f"Goodness of fit of {self._wrapped.model}"

    def _columns(self) -> Columns:
        return {
            "line": [line for line in self._lines for _ in TESTS],
            "test": list(TESTS) * len(self._lines),
            "statistic": self._observed.ravel(),
            "p_value": self._p_value.ravel(),
            "mc_se": self._mc_se.ravel(),
            "classical_p_value": self._classical.ravel(),
        }

    def _summary(self) -> Columns:
        columns = dict(self._columns())
        if len(self._lines) > 1:
            columns["line"] = [*columns["line"][: -len(TESTS)], *["(all)"] * len(TESTS)]
        columns["classical_p_value"] = [None if np.isnan(p) else p for p in self._classical.ravel()]
        return columns

    def _notes(self) -> list[str]:
        notes, records = super()._notes(), records_of(self._wrapped.sample)
        if _is_spread(self._wrapped.sample):
            notes.append(
                "Some failure times are known only to lie in intervals. The statistics spread each "
                "unit over the times at which it may have failed, according to the fit."
            )
        if np.isfinite(self._classical).any() and self._wrapped.layout.size:
            notes.append(
                "classical_p_value ignores that parameters were estimated: it is too large."
            )
        counts = records.count[(records.outcome != WITHDRAWN) & ~records.is_interval()]
        if counts.sum() > 1.25 * len(counts):
            notes.append(
                "Many failure times are tied. The simulated ones are not rounded, so coarse "
                "rounding counts as misfit."
            )
        return notes


def goodness_of_fit(
    fit: Fit, replications: int = 1000, *, key: Key = 0, progress: bool | None = None
) -> GoodnessOfFit:
    """Test each line's fitted life, over all causes, against its Kaplan-Meier estimate.

    The p-values come from samples drawn from the fit, censored as the test was, and fitted again.
    Inspection data need no plan: each unit is then replayed under inspections like its own.

    Args:
        fit: A fit of one sample that converged.
        replications: The number of simulated samples.
        key: An integer or a JAX key. Sample i depends on nothing but the key and i.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> tests = jl.goodness_of_fit(fit, 200, key=0).table()
        >>> tests.statistic.round(3).tolist(), bool(tests.p_value.min() > 0.05)
        ([0.132, 0.036, 0.181], True)
    """
    fitted = require_mle(fit, "A goodness-of-fit test", fixed=True)
    sample = fitted.sample
    count = checks.replications(replications, least=2)
    if (reason := why_not_replayable(sample)) is not None:
        raise InputError(reason)

    def statistic(rows: Rows, quick: bool) -> tuple[np.ndarray, list[Solution]]:
        solution = fit_batch(fitted.layout, rows, fitted.theta, quick)
        return _statistics(fitted, solution.theta, rows), [solution]

    observed = _statistics(fitted, fitted.theta[None], take(rows_of(sample), None))[0]
    return GoodnessOfFit(fitted, observed, replay(fitted, statistic, count, key, progress))
