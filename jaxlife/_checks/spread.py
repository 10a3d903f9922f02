"""Distances from the model, for units that each have their own inspections.

Under the model, a unit's u = 1 - exp(-H) is uniform over the range that its row allows. So the mean
F of these uniform distributions has the expectation u, whatever the inspections. It is one of
Turnbull's self-consistency steps, taken from the fit, and on complete data it is the empirical
distribution. Turnbull's estimate itself would need a search for every sample, and converges more
slowly than the root of the sample's size.
"""

import numpy as np

from jaxlife._model.layout import Layout
from jaxlife._quantities.hazards import hazard_at
from jaxlife._sample.rows import RowArrays, Rows

_POINT = 1e-9  # a narrower range of u is a jump of F, since its slope would swamp the others


def _ranges(layout: Layout, thetas: np.ndarray, rows: Rows) -> list[np.ndarray]:
    """(R, L, ranges) each: the lowest u, the highest, and the number of units."""

    def u(arrays: RowArrays, *times: np.ndarray) -> list[np.ndarray]:
        lived = np.stack([hazard_at(layout, thetas, time, arrays.covariates) for time in times])
        if arrays.entry is not None:
            lived = lived - hazard_at(layout, thetas, arrays.entry, arrays.covariates)
        return list(np.nan_to_num(-np.expm1(-lived * rows.sizes()[..., None])).clip(0, 1))

    (seen,), withdrawn = u(rows.exact, rows.exact.time), rows.exact.withdrawn
    parts = [(seen, np.ones_like(seen), withdrawn)]
    if (failures := rows.exact.leaving() - withdrawn).any():
        parts.append((seen, seen, failures))
    if rows.interval is not None:
        lower, upper = u(rows.interval, rows.interval.time, np.asarray(rows.interval.upper))
        parts.append((lower, upper, rows.interval.leaving()))
    low, high, count = (np.concatenate(columns, -1) for columns in zip(*parts, strict=True))
    used = np.argsort(count == 0, -1, kind="stable")[..., : (count > 0).sum(-1).max()]
    return [np.take_along_axis(x, used, -1) for x in (low * (count > 0), high * (count > 0), count)]


def spread_distances(layout: Layout, thetas: np.ndarray, rows: Rows) -> list[np.ndarray]:
    """(R, L) each: sup |F - u|, and the integrals of (F - u)^2 and of that over u (1 - u)."""
    low, high, count = _ranges(layout, thetas, rows)
    share = count / np.maximum(count.sum(-1, keepdims=True), 1e-300)
    wide = high - low > _POINT
    slope, jump = wide * share / np.maximum(high - low, _POINT), ~wide * share / 2
    knots = np.concatenate([low, high], -1)
    order = np.argsort(knots, -1)
    bends, jumps = (
        np.take_along_axis(np.concatenate(pair, -1), order, -1)
        for pair in ((slope, -slope), (jump, jump))
    )
    edges = np.pad(np.take_along_axis(knots, order, -1), [(0, 0), (0, 0), (1, 0)])
    bends, jumps = (np.pad(x, [(0, 0), (0, 0), (1, 0)]) for x in (bends, jumps))

    # From one edge to the next, F - u is a straight line that changes by `change`.
    width = np.diff(edges, append=1)
    change = (np.cumsum(bends, -1) - 1) * width
    after = np.cumsum(jumps + change, -1)
    before = after - change
    largest = np.where(width > 0, np.maximum(np.abs(before), np.abs(after)), 0).max(-1)
    squared = (width * (before * after + change**2 / 3)).sum(-1)
    weighted = np.zeros_like(squared)
    for node, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
        u, gap = edges + width * (node + 1) / 2, before + change * (node + 1) / 2
        weighted += weight / 2 * (width * gap**2 / np.maximum(u * (1 - u), 1e-16)).sum(-1)
    return [largest, squared, weighted]
