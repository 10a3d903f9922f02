"""The truths behind a fit's forecast of a count: the calibrated law of the share that will fail.

A count depends on the parameters almost only through that share. The signed root of its profile
likelihood is replayed from the fit, and each replayed root picks the point of the sample's own
profile that has it. So the truths are no further out than the likelihood allows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp
from jax.tree_util import Partial
from jaxtyping import Float

from jaxlife._base.errors import NoMLEError
from jaxlife._base.labels import Label
from jaxlife._checks.replay import Replays
from jaxlife._families.law import Time
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.calibrated import Calibration
from jaxlife._intervals.inversion import Inversion
from jaxlife._intervals.resampling import Tests
from jaxlife._model import hazards
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics.random import Seeds
from jaxlife._numerics.transforms import POSITIVE
from jaxlife._prediction.source import Lives
from jaxlife._quantities.hazards import hazard_at
from jaxlife._quantities.target import Target
from jaxlife._sample.records import Records
from jaxlife._sample.rows import ByRow, Rows
from jaxlife._sample.sample import rows_of

_STEP = 0.35  # of the signed root, between points of a profile
_POINTS = 60
_CERTAIN = 1e-6  # expected failures, or survivors, that are as good as none


def _log_log_share(
    layout: Layout, shares: ByRow, age: ByRow, end: ByRow, covariates: dict, theta: Theta
) -> Array:
    """log(-log(the share that survives)), which is linear in the log of a common rate."""

    def of_line(life: hazards.Life, _: Array, age: Array, end: Array) -> Array:
        lived = hazards.cumulative_hazard(life, Time.of(jnp.where(age > 0, age, end)))
        return hazards.cumulative_hazard(life, Time.of(end)) - jnp.where(age > 0, lived, 0.0)

    rise = jnp.where(shares > 0, layout.each_line(of_line, theta, covariates, age, end), 0.0)
    failing = (shares * -jnp.expm1(-rise)).sum()
    few = -jnp.log1p(-jnp.minimum(failing, 0.5))
    many = -logsumexp(jnp.where(shares > 0, jnp.log(shares) - rise, -jnp.inf))
    return jnp.log(jnp.where(failing < 0.5, few, many))


class Truths(NamedTuple):
    """Points of a profile, and the place among them of each truth."""

    thetas: Float[np.ndarray, "points parameters"]
    places: Float[np.ndarray, " truths"]
    cut_short: float = 0.0  # the share of truths that lie beyond where the profile was followed

    def chances(self, lives: Lives, age: np.ndarray, end: np.ndarray) -> np.ndarray:
        """(truths, units): of failing between the two ages."""
        before, after = (lives.under(hazard_at, self.thetas, x) for x in (age, end))
        with np.errstate(invalid="ignore"):
            logs = np.log(np.where(after < 1e99, np.maximum(after - before, 1e-300), 1e99))
        low = self.places.astype(int)
        high, part = np.minimum(low + 1, len(logs) - 1), (self.places - low)[:, None]
        return -np.expm1(-np.exp(logs[low] * (1 - part) + logs[high] * part))


def _truths(roots: Calibration, which: int, replayed: np.ndarray, units: float) -> Truths:
    """Follow the profile out to the extreme replayed roots, or until the count is certain."""
    inversion = roots.inversion
    centre, se = inversion.linked[which], inversion.se[which]
    points, cut_short = [(0.0, inversion.estimate)], 0.0
    for sign, certain in ((-1, np.log(_CERTAIN / units)), (1, np.log(-np.log(_CERTAIN / units)))):
        goal, reached, step, outward = centre, 0.0, _STEP * min(se, 3.0), -sign * replayed
        for _ in range(_POINTS):
            if reached >= outward.max() or sign * (goal - certain) > 0:
                break
            point = roots.observed(goal + sign * step)
            if not (gain := -sign * float(point.root) - reached) < 3 * _STEP:
                step /= 2
                continue
            goal, reached = goal + sign * step, reached + max(gain, 1e-9)
            points.append((sign * reached, point.theta))
            step *= _STEP / max(gain, _STEP / 2)
        else:
            cut_short = max(cut_short, float(np.mean(outward > reached)))
    along, thetas = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    return Truths(np.array(thetas), np.interp(-replayed, along, range(len(along))), cut_short)


def truths_of_counts(
    lives: Lives, units: Records, ends: list[np.ndarray], tests: Tests, seeds: Seeds
) -> tuple[list[Truths], Replays]:
    """For these units up to each horizon, all from the same replays."""
    source, places = lives.source, lives.places
    assert source.fit is not None

    def number(end: np.ndarray) -> Callable[[Theta], Array]:
        shares = places.rows(units.count * (end > units.time) / units.count[end > units.time].sum())
        given = shares * places.used, places.rows(units.time), places.rows(end), places.covariates
        return Partial(_log_log_share, source.layout, *given)

    at_risk = {at: units.count[end > units.time].sum() for at, end in enumerate(ends)}
    numbers = {at: number(ends[at]) for at, count in at_risk.items() if count}
    found = [Truths(source.theta[None], np.zeros(len(seeds)))] * len(ends)
    if not numbers:
        return found, Replays(seeds, len(seeds), 0, 0, tests.how)
    count = len(numbers)
    target = Target(
        source.layout, tuple(numbers.values()), (Label(""),) * count, (POSITIVE,) * count
    )
    inversion = Inversion(target, rows_of(source.sample), source.fit.solution, lambda _: tests)
    free = inversion.linked_to(inversion.slopes.any((0, 1)))
    # Where the share rounds to 0 or 1, the fit itself stands for every truth.
    each = {k: Calibration(inversion, k, free) for k in range(count) if inversion.se[k] > 0}

    def launch(rows: Rows, fits: Solution, size: Any) -> tuple:
        given = source.theta, rows, fits, size
        return fits.code, {k: x.launch(inversion.linked[k], *given) for k, x in each.items()}

    replayed = inversion.replayed(source.theta, free, seeds, launch)
    codes, roots = replayed or (None, dict[int, np.ndarray]())
    if codes is None or any(np.isfinite(x).sum() < 2 for x in roots.values()):
        raise NoMLEError(
            f"Too few of {len(seeds):,} samples drawn from the fit have a highest likelihood. Use "
            "more replications, or a model with fewer parameters."
        )
    used = np.all([np.ones(len(seeds), bool), *map(np.isfinite, roots.values())], 0)
    for which, at in enumerate(numbers):
        if which in each:
            found[at] = _truths(each[which], which, roots[which][used], at_risk[at])
    fits = source.fit.solution._replace(code=codes)
    lacking, stuck = fits.no_mle(), ~fits.converged() & ~fits.no_mle()
    return found, Replays(seeds[used], len(seeds), int(lacking.sum()), int(stuck.sum()), tests.how)
