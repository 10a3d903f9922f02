"""The performance of each estimator, with its Monte Carlo error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxlife._base.labels import Label
from jaxlife._numerics import monte_carlo
from jaxlife._studies.cell import Outcome, Status
from jaxlife._studies.outline import CellOutline

POINT_MEASURES = ("mean", "median", "bias", "mse", "rmse")
INTERVAL_MEASURES = ("coverage", "length")


class Row(NamedTuple):
    """A row of results.csv, and two fields more."""

    truth: int
    plan: int
    method: str
    estimator: str
    parameter: str
    line: str | None
    cause: str | None
    measure: str
    value: float
    mc_se: float
    used: int
    replications: int
    true: float
    ruled_by_few: bool

    @property
    def label(self) -> Label:
        return Label(self.parameter, self.line, self.cause)

    @property
    def estimator_name(self) -> str:
        plain = self.estimator in ("estimate", "interval")
        return self.method if plain else f"{self.method} ({self.estimator})"


class Diagnostic(NamedTuple):
    """A row of diagnostics.csv."""

    truth: int
    plan: int
    method: str
    measure: str
    value: float
    mc_se: float
    replications: int


class Figure(NamedTuple):
    value: float = np.nan
    mc_se: float = np.nan
    used: int = 0
    ruled_by_few: bool = False


def _mean(values: np.ndarray, flagged: bool = False) -> Figure:
    """Scaled, since the square of a runaway estimate can overflow where its mean does not."""
    mean, error = monte_carlo.mean_with_error(values)
    if not np.isfinite(error):
        scale = max(np.abs(values[np.isfinite(values)]).max(initial=0.0), 1.0)
        mean, error = np.multiply(monte_carlo.mean_with_error(values / scale), scale)
    return Figure(float(mean), float(error), len(values), flagged)


def _ordered(values: np.ndarray) -> np.ndarray:
    """Those that are numbers."""
    ordered = np.sort(values)
    return ordered[: np.searchsorted(ordered, np.nan)]


def _median(ordered: np.ndarray) -> Figure:
    if len(ordered) < 2:
        return _mean(ordered)
    found = monte_carlo.quantiles_with_error(ordered[:, None], np.array([0.5]))
    return Figure(float(found[0][0]), float(found[1][0]), len(ordered))


def _ruled_by_few(ordered: np.ndarray) -> bool:
    if not 5 <= len(ordered) < 30:
        return bool(monte_carlo.ruled_by_few(ordered, ordered=True))
    # Among so few, one value often holds half of the squared spread by chance, but not 95%.
    with np.errstate(all="ignore"):
        distance = np.abs(ordered - np.median(ordered))
        return bool(np.isinf(ordered).any() or ((distance / distance.max()) ** 2).sum() < 1 / 0.95)


def point_figures(values: np.ndarray, true: float) -> list[Figure]:
    """The `POINT_MEASURES` of the estimates that are numbers."""
    values = _ordered(values)
    flagged = _ruled_by_few(values)
    located = [_mean(values, flagged), _median(values)]
    if not np.isfinite(true):
        return [*located, Figure(), Figure(), Figure()]
    with np.errstate(all="ignore"):
        mse = _mean((values - true) ** 2, flagged)
        root = np.sqrt(mse.value)
        error = mse.mc_se / (2 * root) if root else mse.mc_se  # the delta method
    bias = located[0]._replace(value=located[0].value - true)
    return [*located, bias, mse, mse._replace(value=float(root), mc_se=float(error))]


def interval_figures(limits: np.ndarray, true: float) -> list[Figure]:
    """The `INTERVAL_MEASURES` of those (n, 2) limits that are numbers."""
    lower, upper = np.ascontiguousarray(limits.T)
    with np.errstate(invalid="ignore"):
        length = upper - lower
    length[lower == upper] = 0.0
    length, coverage = _ordered(length), Figure()
    if not np.isnan(true) and (count := len(length)):
        share = np.count_nonzero((lower <= true) & (true <= upper)) / count
        error = np.sqrt(share * (1 - share) / (count - 1)) if count > 1 else np.nan
        coverage = Figure(float(share), float(error), count)
    return [coverage, _mean(length, _ruled_by_few(length))]


def cell_rows(cell: CellOutline, outcomes: list[Outcome]) -> Iterator[Row]:
    for method, outcome in zip(cell.methods, outcomes, strict=True):
        count = len(outcome.status)
        used = slice(None) if outcome.used().all() else outcome.used()
        kinds = (
            (method.points, outcome.points, POINT_MEASURES, point_figures),
            (method.intervals, outcome.limits, INTERVAL_MEASURES, interval_figures),
        )
        for names, values, measures, figures in kinds:
            for index, name in enumerate(names):
                for column, (label, true) in enumerate(zip(cell.labels, cell.true, strict=True)):
                    found = figures(values[:, index, ..., column][used], float(true))
                    for measure, (value, error, n, flag) in zip(measures, found, strict=True):
                        where = (cell.truth, cell.plan, method.label, name, *label, measure)
                        yield Row(*where, value, error, n, count, float(true), flag)


def cell_diagnostics(cell: CellOutline, outcomes: list[Outcome]) -> Iterator[Diagnostic]:
    for method, outcome in zip(cell.methods, outcomes, strict=True):
        count, where = len(outcome.status), (cell.truth, cell.plan, method.label)
        for status in Status:
            found = int(
                (outcome.used() if status == Status.USED else outcome.status == status).sum()
            )
            error = float(np.sqrt(found * (count - found) / count))
            yield Diagnostic(*where, status.name.lower(), found, error, count)
        for quality, column in zip(method.quality, outcome.quality.T, strict=True):
            values = _ordered(column)
            for name, figure in (("mean", _mean(values)), ("median", _median(values))):
                yield Diagnostic(*where, f"{name}_{quality}", *figure[:2], count)
