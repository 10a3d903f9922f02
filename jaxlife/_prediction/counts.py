"""The number of failures to come among units that are alive."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._base.progress import progress_bar
from jaxlife._checks.replay import Replays
from jaxlife._intervals.bootstrap_limits import fills_tail
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.resampling import tests_like
from jaxlife._intervals.unplanned import why_not_replayable
from jaxlife._model.layout import Layout
from jaxlife._numerics import random
from jaxlife._numerics.random import Key
from jaxlife._prediction.expected_count import truths_of_counts
from jaxlife._prediction.result import Prediction
from jaxlife._prediction.source import NUMBERS, Lives, Source, chance_between, simulated_quantiles
from jaxlife._prediction.survivors import fleet
from jaxlife._quantities.hazards import hazard_at
from jaxlife._runtime import batches
from jaxlife._sample.records import Records

_FUTURES = 50  # simulated counts for each truth, where there are few kinds of unit
_MOST_HORIZONS = 100
_CUT_SHORT = (
    "The likelihood could not be followed as far as the level needs, so an interval may be too "
    "short. Predict from a posterior instead."
)

# (truths, units): the chance that each kind of unit fails between two ages
Chances = Callable[[Lives, np.ndarray, np.ndarray], np.ndarray]


def _chances_under(thetas: np.ndarray) -> Chances:
    return lambda lives, *ages: chance_between(*(lives.under(hazard_at, thetas, x) for x in ages))


def _pivotal_chances(refits: np.ndarray) -> Chances:
    return lambda lives, *ages: chance_between(*(lives.plausible_at(refits, x) for x in ages))


def _has_profile(layout: Layout) -> bool:
    """Whether the highest likelihood at a given count is finite, and a fair test of it."""
    informed = layout.objective is None or layout.objective.has_information
    return informed and not (layout.has_thresholds or layout.has_mixtures)


def _row(
    source: Source,
    units: Records,
    end: np.ndarray,
    chances: Chances,
    truths: int,
    confidence: Confidence,
    key: Key,
) -> dict[str, Any]:
    futures = min(_FUTURES, max(1, 10 * NUMBERS // (len(end) * truths)))
    counts, expected = np.zeros((truths, futures), int), 0.0
    rng, fitted = random.generator(random.seed_of(key)), _chances_under(source.theta[None])
    for at in batches.indices(len(end), max(1, NUMBERS // counts.size)):
        part = units.take(at)
        size = np.rint(part.count).astype(int) * (end[at] > part.time)
        chance = chances(lives := Lives.of(source, part), part.time, end[at])
        counts += rng.binomial(
            size[:, None, None], chance.T[..., None], (len(at), *counts.shape)
        ).sum(0)
        expected += (fitted(lives, part.time, end[at]) if source.fit else chance).mean(0) @ size
    limits, errors = simulated_quantiles(source, counts, [confidence.tail, 1 - confidence.tail])
    at_risk = np.rint(units.count[end > units.time].sum())
    lower, upper = map(int, confidence.opened(limits, 0, at_risk))
    errors = confidence.opened(errors, 0.0, 0.0)
    return {
        "units": round(units.count.sum()),
        "expected": expected,
        "lower": lower,
        "upper": upper,
        "probability": np.mean((counts >= lower) & (counts <= upper)),
        "lower_mc_se": errors[0],
        "upper_mc_se": errors[1],
    }


def predict_failures(
    fit: Any,
    time: Any,
    *,
    further: bool = False,
    units: Any = None,
    age: Any = None,
    line: Any = None,
    covariates: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    side: str = "both",
    replications: int = 2000,
    key: Key = 0,
    progress: bool | None = None,
) -> Prediction:
    """Predict how many of the units that are still alive will fail by a time, of any cause.

    For each time, the table has a row for each line and, with several, one without a line for their
    total. `expected` is the count under the fit itself, or a posterior's mean. Limits are whole
    numbers and belong to the interval, so its predictive `probability` is above `level`.

    Args:
        fit: A fit that converged, or a posterior, of one sample.
        time: The age up to which failures are counted, or a list of them. Each count starts now.
        further: Whether `time` is instead how much longer each unit runs, whatever its age.
        units: The number of units in each line, or one number for each `age`. By default, the
            units are all those that the sample's test withdrew, at its stop or before.
        age: With `units`, the ages that they have lived to; by default they are new.
        line: One line's label; by default, every line.
        covariates: With `units`, their covariates, where the model needs them.
        level: The chance with which an interval should hold the count.
        side: "both", or "lower" or "upper" for a one-sided bound at that level.
        replications: For a fit, the samples to draw from it, censor as the test did, and refit.
        key: An integer or a JAX key.
        progress: Whether to show a progress bar; by default, on a terminal, for a long run.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> forecast = jl.predict_failures(fit, 2, further=True, replications=200)
        >>> forecast.table().expected.round(1).tolist()
        [2.1]
    """
    confidence, source = Confidence.of(level, side), Source.of(fit)
    times = [checks.positive("time", x) for x in np.ravel(np.asarray(time, object))]
    if not 1 <= len(times) <= _MOST_HORIZONS:
        raise InputError(f"Give 1 to {_MOST_HORIZONS} values of time.")
    alive = fleet(source, units, age, line, covariates)
    if not further and min(times) <= alive.time.min():
        raise InputError(
            f"Every unit has already lived to time {min(times):g}. Give a later one, or "
            "further=True."
        )
    groups = [(source.sample.lines[x], alive.take(alive.line == x)) for x in np.unique(alive.line)]
    groups += [(None, alive)] * (len(groups) > 1)
    profiled = source.fit is not None and _has_profile(source.layout)
    if not profiled:
        run = source.truths(replications, key, progress)
    else:
        if reason := why_not_replayable(source.sample):
            raise InputError(reason)
        seeds = random.fold(random.seed_of(key), np.arange(checks.replications(replications, 2)))
        tests = tests_like(
            source.sample, source.layout, len(seeds) * len(groups) * len(times), source.theta
        )

    rows, runs, cut_short = {}, list[Replays](), 0.0
    with progress_bar(len(groups) * len(times), "forecasts", progress) as advance:
        for number, (label, kinds) in enumerate(groups):
            ends = [kinds.time + x if further else np.maximum(kinds.time, x) for x in times]
            if profiled:
                found, run = truths_of_counts(Lives.of(source, kinds), kinds, ends, tests, seeds)
                laws: list[tuple[Chances, int]] = [(x.chances, len(x.places)) for x in found]
                cut_short = max(cut_short, *(x.cut_short for x in found))
            else:
                chances = (_pivotal_chances if source.fit else _chances_under)(run.values)
                laws = [(chances, len(run.values))] * len(times)
            runs.append(run)
            for at, (end, law) in enumerate(zip(ends, laws, strict=True)):
                figures = _row(source, kinds, end, *law, confidence, key)
                rows[at, number] = {"line": label, "time": times[at], **figures}
                advance(1)

    table = [rows[place] for place in sorted(rows)]
    columns: dict[str, Any] = {name: [row[name] for row in table] for name in table[0]}
    columns = {name: x if name == "line" else np.array(x) for name, x in columns.items()}
    what = f"the failures {'in a further' if further else 'by'} time"
    what += f" {times[0]:g}" if len(times) == 1 else ""
    worst = min(reversed(runs), key=lambda run: len(run.values))
    doubts = (_CUT_SHORT,) * bool(fills_tail(cut_short, confidence.tail))
    return Prediction(what, confidence, columns, source, worst, not profiled, doubts)
