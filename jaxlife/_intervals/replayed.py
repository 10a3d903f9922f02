"""The calibrated and conditional intervals of a fit, with what a user must know of them."""

import contextlib
import functools
import itertools
from collections.abc import Container, Iterator
from typing import Any

import jax
import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, NoMLEError, warn
from jaxlife._base.progress import progress_bar
from jaxlife._fitting.fitted import Fitted, fit_model
from jaxlife._intervals.bootstrap_limits import fills_tail
from jaxlife._intervals.calibrated import calibrated_limit
from jaxlife._intervals.conditional import conditional_limit
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.inversion import NO_LIMIT, Inversion, Limit, least_replications
from jaxlife._intervals.resampling import tests_like
from jaxlife._intervals.results import Intervals
from jaxlife._intervals.unplanned import why_not_replayable
from jaxlife._numerics import random
from jaxlife._numerics.arrays import take
from jaxlife._numerics.random import Key, Seeds
from jaxlife._quantities.target import Of, Target
from jaxlife._runtime.machine import in_parallel
from jaxlife._sample.sample import rows_of

REPLAYED = {"calibrated": calibrated_limit, "conditional": conditional_limit}
REPLICATIONS = 2000
_MOST_REPLICATIONS = 10_000_000  # whose statistics are held and sorted at once
_EXACT = "A sample without failures has exact limits, so its test was not replayed."


def checked_replications(replications: Any, confidence: Confidence) -> int:
    count = checks.whole("replications", replications, 2, _MOST_REPLICATIONS)
    if count < (least := least_replications(confidence.tail)):
        raise InputError(
            f"A limit at the level {confidence.level:g} lies beyond the most extreme of {count:,} "
            f"replays. Use at least {least:,} replications."
        )
    return count


def origin_of(fit: Fitted) -> list[np.ndarray]:
    """Plain arrays that tell one fit from another, so that a report can check what it is given."""
    return jax.tree.leaves((rows_of(fit.sample), fit.solution.theta))


def limit_of(
    method: str, inversion: Inversion, which: int, end: int, tail: float, seeds: Seeds
) -> Limit:
    """The lower (`end` 0) or the upper (1) limit of one of the target's numbers."""
    return REPLAYED[method](inversion, which, 2 * end - 1, tail, seeds)


def replayed_intervals(
    fit: Fitted,
    method: str,
    confidence: Confidence,
    of: Of,
    replications: Any,
    key: Key,
    progress: bool | None,
) -> Intervals:
    count, seed = checked_replications(replications, confidence), random.seed_of(key)
    target, batch = Target.of(fit.layout.without(set()), of), fit.sample.replications
    if reason := why_not_replayable(fit.sample if batch is None else fit.sample[0]):
        raise InputError(reason)
    size, frozen, origin = len(target.labels), set(), origin_of(fit) if batch is None else None
    estimate = np.full((batch or 1, size), np.nan)
    if batch is not None or fit.has_estimates():
        estimate[:] = fit.target_of(of).values(fit.theta)
    if fit.layout.has_thresholds:
        with resting_on_spacings([method]):
            if not fit.layout.objective:
                fit = fit_model(fit.model, fit.sample, objective="spacings")
        target = Target.of(fit.layout.without(set()), of)
    found = np.tile(np.array(NO_LIMIT, float), (2, batch or 1, size, 1))

    def inversion(index: int) -> Inversion:
        sample, solution = fit.sample, fit.solution
        rows = rows_of(sample) if batch is None else take(rows_of(sample), index)
        if batch is not None:
            sample, solution = sample[index], take(solution, index)
        tests = functools.partial(tests_like, sample, target.layout, 2 * count * estimate.size)
        return Inversion(target, rows, solution, tests)

    def tasks() -> Any:
        for index in range(batch or 1):
            own = inversion(index)
            if batch is None:
                _require_bounds(fit, method, own)
            seeds = random.fold(
                seed if batch is None else random.fold(seed, index), np.arange(count)
            )
            for which, end in itertools.product(range(size), confidence.ends):
                if not own.frozen.any() or np.isfinite(estimate[index, which]):
                    frozen.add(own.frozen.any())
                    yield (end, index, which), own, seeds

    def work(task: tuple) -> tuple[tuple, Limit]:
        (end, _, which), own, seeds = task
        return task[0], limit_of(method, own, which, end, confidence.tail, seeds)

    with progress_bar(estimate.size * len(confidence.ends), "limits", progress) as advance:
        for place, limit in in_parallel(work, tasks()):
            found[place] = limit
            advance(1)

    linked, error, used, walled, exact = np.moveaxis(found[:, 0] if batch is None else found, -1, 0)
    estimate, ends = estimate[0] if batch is None else estimate, confidence.ends
    used = np.where(np.isfinite(linked), used, count)[ends].min(0).astype(int)
    exact = exact.any((0, -1))  # for each sample
    used[np.isnan(linked[ends]).all(0) | exact[..., None]] = 0
    expected = ~np.isnan(estimate) | (method == "calibrated" and batch is None and not any(frozen))
    doubts = _doubts(
        method, confidence, np.isnan(linked[ends]) & expected, used / count, any(frozen)
    )
    if walled.any():
        doubts.append(
            "Past some value too few replays have an estimate to test it, so a limit is given as "
            "the end of its range. More replications may find a closer one."
        )
    if fit.layout.has_mixtures:
        doubts.append(
            "A mixture's likelihood has many peaks, and these limits follow only that of the "
            "estimate, so they may be too short. Check them against a posterior."
        )
    for doubt in doubts:
        warn(doubt)
    how = "under its plan" if fit.sample.plan else "censored like the sample, which has no plan"
    notes = [f"Each value was tested on {count:,} replays of the test, {how}.", *doubts]
    if exact.all():
        notes[0] = _EXACT
    elif exact.any():
        notes.append(_EXACT)
    if (np.isinf(linked[ends]) & (linked[ends] != estimate)).any() and not walled.any():
        notes.append("A limit at the end of its range is unbounded as far as the search goes.")
    error = np.where(np.isinf(linked), 0.0, target.natural_se(linked, error))
    limits, estimate = target.natural(linked), target.natural(estimate)
    return Intervals(
        method, confidence, target, estimate, limits, error, notes, used, origin, bool(exact.all())
    )


@contextlib.contextmanager
def resting_on_spacings(methods: Container[str]) -> Iterator[None]:
    """A threshold's likelihood has no bound, so its signed root is that of the spacings.

    Inside, a refusal by that objective is put in terms of the interval.
    """
    if "conditional" in methods:
        raise InputError(
            "A model with a free threshold has no conditional interval. Use calibrated."
        )
    try:
        yield
    except InputError as error:
        reason = str(error).removesuffix(" Use the likelihood.")
        raise InputError(
            f"With a free threshold the calibrated interval rests on spacings, and {reason} Fix "
            "the threshold, or use a posterior."
        ) from None


def _require_bounds(fit: Fitted, method: str, inversion: Inversion) -> None:
    if method == "conditional" and not inversion.peak.any():
        raise NoMLEError(f"A conditional interval needs an estimate. {fit.message}")
    if inversion.frozen.all():
        raise NoMLEError(
            "Without failures, the data bound only a model that has no free parameter but its "
            "rate or scale. Fix the shape at a value known from experience (fixed=, or --fixed)."
        )
    if not inversion.finite.any():
        raise NoMLEError(f"A calibrated interval needs a highest likelihood. {fit.message}")


def _doubts(
    method: str,
    confidence: Confidence,
    missing: np.ndarray,
    kept: np.ndarray,
    frozen: bool,
) -> list[str]:
    doubts = []
    if missing.any():
        doubts.append(
            f"A {method} limit could not be found, and is NaN. Either its estimate is infinite, or "
            "the test could not be fitted or replayed that far from it. Try a time unit near the "
            "failure times, or a simpler model."
        )
    if frozen:
        doubts.append(
            "A line or cause without failures has a shape or a slope of its own, so these limits "
            "take its hazard to be exactly 0. To allow for it, fix or share those (fixed, by)."
        )
    left_out = 1 - kept[kept > 0].min(initial=1.0)
    if method == "calibrated" and fills_tail(left_out, confidence.tail):
        doubts.append(
            f"At one limit, {left_out:.2%} of the replays have no finite highest likelihood and "
            "are left out. That is over a fifth of the tail, so the limit may miss its level. "
            "Share or fix a shape."
        )
    return doubts
