"""The performance of each estimator, with its Monte Carlo error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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
    # Scaled, because the square of a runaway estimate can overflow where its mean does not.
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    scale = largest if largest > 1e100 else 1.0
    mean, error = monte_carlo.mean_with_error(values / scale)
    return Figure(float(mean * scale), float(error * scale), len(values), flagged)


def _median(values: np.ndarray) -> Figure:
    if len(values) < 2:
        return _mean(values)
    found = monte_carlo.quantiles_with_error(np.sort(values)[:, None], np.array([0.5]))
    return Figure(float(found[0][0]), float(found[1][0]), len(values))


def _ruled_by_few(values: np.ndarray) -> bool:
    if not 5 <= len(values) < 30:
        return bool(monte_carlo.ruled_by_few(values))
    # Among so few, one value often holds half of the squared spread by chance, but not 95%.
    with np.errstate(all="ignore"):
        distance = np.abs(values - np.median(values))
        return bool(np.isinf(values).any() or ((distance / distance.max()) ** 2).sum() < 1 / 0.95)


def point_figures(values: np.ndarray, true: float) -> list[Figure]:
    """The `POINT_MEASURES` of the estimates that are numbers."""
    values = values[~np.isnan(values)]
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
    lower, upper = limits[~np.isnan(limits).any(1)].T
    with np.errstate(invalid="ignore"):
        length = np.where(lower == upper, 0.0, upper - lower)
    coverage = Figure() if np.isnan(true) else _mean(1.0 * ((lower <= true) & (true <= upper)))
    return [coverage, _mean(length, _ruled_by_few(length))]


def cell_rows(cell: CellOutline, outcomes: list[Outcome]) -> Iterator[Row]:
    for method, outcome in zip(cell.methods, outcomes, strict=True):
        used, count = outcome.used(), len(outcome.status)
        kinds = (
            (method.points, outcome.points, POINT_MEASURES, point_figures),
            (method.intervals, outcome.limits, INTERVAL_MEASURES, interval_figures),
        )
        for names, values, measures, figures in kinds:
            for index, name in enumerate(names):
                for column, (label, true) in enumerate(zip(cell.labels, cell.true, strict=True)):
                    found = figures(values[:, index][..., column][used], float(true))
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
            values = column[~np.isnan(column)]
            for name, figure in (("mean", _mean(values)), ("median", _median(values))):
                yield Diagnostic(*where, f"{name}_{quality}", *figure[:2], count)
