"""Conditional limits: the estimate, judged by its replayed law given that it exists.

One parameter moves, and the others stay at their estimates.
"""

import itertools
import math
from typing import Any

import numpy as np
from jax import Array

from jaxlife._base.errors import InputError
from jaxlife._fitting.solution import Solution
from jaxlife._intervals.crossing import Gap, crossing
from jaxlife._intervals.inversion import NO_GAP, NO_LIMIT, Inversion, Limit, scope, tail_gap
from jaxlife._numerics.monte_carlo import NORMAL
from jaxlife._numerics.newton import Code
from jaxlife._numerics.random import Seeds
from jaxlife._quantities.target import Target
from jaxlife._sample.rows import Rows


def parameter_of(target: Target, which: int, slopes: np.ndarray) -> int | None:
    """The one parameter that a number depends on, from its slopes in theta at a few points."""
    layout = target.layout
    back = np.linalg.inv(layout.reported(np.eye(layout.size), 0.0).T)
    entries = np.flatnonzero((abs(slopes @ back) > 1e-10 * (abs(slopes) @ abs(back))).any(0))
    if len(entries) > 1:
        raise InputError(
            "A conditional interval is for a parameter, or a quantity that depends on only one, "
            f"but {target.labels[which]} depends on {len(entries)}. Use the calibrated interval."
        )
    return int(entries[0]) if len(entries) else None


def conditional_limit(
    inversion: Inversion, which: int, sign: int, tail: float, seeds: Seeds
) -> Limit:
    """The parameter's limit is found first, and the number's follows from it."""
    if plain := inversion.plain_limit(which, len(seeds)):
        return plain
    target, layout = inversion.target, inversion.layout
    entry = parameter_of(target, which, inversion.slopes[:, which] * ~inversion.frozen)
    if entry is None or not inversion.peak[entry]:
        return NO_LIMIT
    mine, reported = np.arange(layout.size) == entry, layout.reported(inversion.estimate)
    # A hazard that is estimated as 0 stays there.
    free, estimate = inversion.linked_to(mine) & inversion.peak, reported[entry]
    se = math.sqrt(layout.reported_covariance(inversion.covariance)[entry, entry])

    def theta_at(values: Any) -> np.ndarray:
        return layout.theta_of(np.where(mine, np.asarray(values)[..., None], reported))

    def number_at(values: Any) -> np.ndarray:
        return target.values(theta_at(values))[..., which]

    below, above = number_at([estimate - se, estimate + se])
    way, used = sign if above > below else -sign, [0]

    def gap(x: float) -> Gap:
        fits = inversion.replayed(theta_at(way * x), free, seeds, _estimates)
        if fits is None:
            return NO_GAP
        exists = (fits[1][:, free] == Code.CONVERGED).all(1)
        estimates = layout.reported(fits[0][exists])[:, entry]
        used.append(len(estimates))
        return tail_gap(0.0, -way * (estimates - estimate) / se, tail, 1 / se)

    origin, unit, reach = scope(way * estimate, se, layout.ranges[entry])
    end = crossing(gap, origin - NORMAL.inv_cdf(tail) * unit, origin, unit, reach)
    if end.walled or math.isinf(end.x):
        return Limit(sign * math.inf, 0.0, used[-1], end.walled)
    if math.isnan(last := way * end.x):
        return NO_LIMIT
    values = np.r_[np.linspace(estimate, last, 30), last - end.error, last + end.error]
    *passed, before, after = number_at(values).tolist()
    if any(sign * (second - first) < -1e-9 for first, second in itertools.pairwise(passed)):
        raise InputError(
            f"{target.labels[which]} both rises and falls with its parameter, so it has no "
            "conditional interval. Use the calibrated interval."
        )
    return Limit(passed[-1], abs(after - before) / 2, used[-1])


def _estimates(rows: Rows, fits: Solution, count: Any) -> tuple[Array, Array]:
    return fits.theta, fits.code
