"""The time of a failure to come: of one unit, the s-th of several, or the s-th of a future test."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._intervals.confidence import Confidence
from jaxlife._numerics.random import Key
from jaxlife._plans.plan import Plan
from jaxlife._prediction.future_test import FutureTest
from jaxlife._prediction.result import Prediction
from jaxlife._prediction.source import NUMBERS, ONSET, Lives, Source, chance_between
from jaxlife._prediction.survivors import fleet, survivors
from jaxlife._quantities.hazards import hazard_at, time_at
from jaxlife._runtime import batches
from jaxlife._sample.profiles import shown
from jaxlife._sample.records import Records

_MOST_ORDERS = 1000


def _axis(
    lives: Lives, truths: np.ndarray, age: np.ndarray
) -> tuple[np.ndarray, Callable, Callable]:
    """The truths' cumulative hazards now; and theirs, and the time, along an axis without a unit.

    It is the log of the rise in the fitted cumulative hazard. That never leads to a time before the
    fitted threshold, so where there is one the axis runs from it in both directions.
    """
    lived = lives.fitted(hazard_at, age)
    if not lives.source.layout.moves_support:
        return (
            lives.plausible(truths, lived),
            lambda x: lives.plausible(truths, lived + np.exp(x)),
            lambda x: np.maximum(lives.fitted(time_at, lived + np.exp(x)), age),
        )
    onset, later = (lives.fitted(time_at, lived + rise) for rise in (ONSET, 0.01))
    unit = np.where((later > onset) & (later < np.inf), later - onset, onset)

    def time(x: np.ndarray) -> np.ndarray:
        return np.maximum(onset + unit * np.sinh(x), age)

    return lives.plausible_at(truths, age), lambda x: lives.plausible_at(truths, time(x)), time


def _quantiles(
    source: Source,
    truths: np.ndarray,
    units: Records,
    orders: np.ndarray | None,
    shares: np.ndarray,
) -> np.ndarray:
    """(units, 2, shares): quantiles of the mixture, and their Monte Carlo errors."""
    from scipy.special import betainc

    case = np.repeat(np.arange(len(units.time)), len(shares))
    cases, wanted = units.take(case), np.tile(shares, len(units.time))
    start, hazards_at, time_of = _axis(Lives.of(source, cases), truths, cases.time)

    def chances(place: np.ndarray) -> np.ndarray:
        one = chance_between(start, hazards_at(place))
        if orders is None:
            return one
        return betainc(orders[case], np.rint(cases.count) - orders[case] + 1, one)

    place = np.zeros(len(wanted))
    for step in 256 / 2 ** np.arange(30):
        place += np.where(chances(place).mean(0) < wanted, step, -step)
    below, above = chances(place - 1e-3), chances(place + 1e-3)
    low, time, high = (time_of(place + shift) for shift in (-1e-3, 0, 1e-3))
    with np.errstate(all="ignore"):  # the error of the mixture's chance, over its density
        error = source.error(above) * (high - low) / (above - below).mean(0)
    error = np.where(high == cases.time, 0.0, error)
    time = np.where(place > 500, np.inf, time)
    return np.stack([time.reshape(-1, len(shares)), error.reshape(-1, len(shares))], 1)


def _orders(order: Any) -> np.ndarray:
    given = np.ravel(np.asarray(order, object))
    if not 1 <= len(given) <= _MOST_ORDERS:
        raise InputError(f"Give 1 to {_MOST_ORDERS:,} values of order.")
    return np.array([checks.whole("order", value) for value in given])


def _ordered(units: Records, orders: np.ndarray) -> tuple[Records, np.ndarray]:
    """Each kind of unit with each order that its number allows."""
    if orders.max() > (most := np.rint(units.count).max()):
        raise InputError(
            f"There is no failure {orders.max():,} among {most:,.0f} unit(s). Ask for a lower "
            "order, or give the number of units (units=, or --units)."
        )
    kind, which = np.nonzero(orders <= np.rint(units.count)[:, None])
    return units.take(kind), orders[which]


def predict_failure_time(
    fit: Any,
    *,
    age: Any = None,
    units: Any = None,
    order: Any = None,
    plan: Plan | None = None,
    line: Any = None,
    covariates: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    side: str = "both",
    replications: int = 2000,
    key: Key = 0,
    progress: bool | None = None,
) -> Prediction:
    """Predict the age at which a unit that is still alive will fail, of any cause.

    Each interval is for one failure, and has equal tails.

    Args:
        fit: A fit that converged, or a posterior, of one sample.
        age: One or more ages that a unit has lived to; 0 for a new unit. By default, there is a
            row for each time at which the sample's own units were withdrawn.
        units: The number of units at each `age`, which is then 0 by default.
        order: Which failure among those units, or under `plan`: 3 is the third. It may be a list.
            By default it is the first among `units`, and each one under `plan`.
        plan: A future test of new units. Its stop is ignored: each time is when that failure
            would come if the test kept running.
        line: One line's label; by default, every line.
        covariates: With `age`, `units` or `plan`, the covariates, where the model needs them.
        level: The chance with which an interval should hold the failure time.
        side: "both", or "lower" or "upper" for a one-sided bound at that level.
        replications: For a fit, the samples to draw from it, censor as the test did, and refit.
        key: An integer or a JAX key.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> new = jl.predict_failure_time(fit, age=0, level=0.8, side="lower")
        >>> new.lower.round(1)
        array([1.8])
    """
    confidence, source = Confidence.of(level, side), Source.of(fit)
    shares = np.array([0.5, confidence.tail, 1 - confidence.tail])
    orders = None if order is None and units is None else _orders(1 if order is None else order)
    if plan is not None:
        if age is not None or units is not None:
            raise InputError("A plan has its own number of new units. Leave out age and units.")
        test = FutureTest(source, plan, orders, line, covariates)
        replays, what = source.truths(replications, key, progress), "the failures of a future test"
        columns, found = test.columns(), test.quantiles(replays.values, shares, key)
    else:
        kinds = (
            survivors(source, age, line, covariates)
            if units is None
            else fleet(source, units, age, line, covariates)
        )
        kinds, what = kinds.take(np.argsort(kinds.line, kind="stable")), "a unit's failure time"
        if orders is not None:
            (kinds, orders), what = _ordered(kinds, orders), "ordered failure times"
        replays = source.truths(replications, key, progress)
        size = max(1, NUMBERS // (3 * len(replays.values) * len(source.sample.lines)))
        found = np.concatenate(
            [
                _quantiles(
                    source,
                    replays.values,
                    kinds.take(at),
                    orders if orders is None else orders[at],
                    shares,
                )
                for at in batches.indices(len(kinds.time), size)
            ]
        )
        columns = {
            "line": [source.sample.lines[index] for index in kinds.line],
            "age": kinds.time,
            "units": np.rint(kinds.count).astype(int),
            **({} if orders is None else {"order": orders}),
        }
    times, errors = found.transpose(1, 2, 0)
    times[1:] = confidence.opened(times[1:], columns["age"], np.inf)
    errors[1:] = confidence.opened(errors[1:], 0.0, 0.0)
    columns |= dict(zip(("median", "lower", "upper"), times, strict=True))
    columns |= dict(zip(("median_mc_se", "lower_mc_se", "upper_mc_se"), errors, strict=True))
    if plan is None:
        for name, values in shown(kinds.covariates, source.sample.factors).items():
            columns[f"covariate {name}" if name in columns else name] = values
    return Prediction(what, confidence, columns, source, replays)
