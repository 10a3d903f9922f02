"""Cumulative hazards and their inverses, for many parameter values at once, from the host."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlife._inference.many import take
from jaxlife._model import hazards
from jaxlife._model.engine import each_line
from jaxlife._model.layout import Layout
from jaxlife._numerics import batching


def _evaluate_chunk(layout: Layout, inverse: bool, inputs: tuple, batches: Array) -> Array:
    function = hazards.log_time_at if inverse else hazards.cumulative_hazard

    def one(case: tuple) -> Array:
        theta, points, covariates = case
        return each_line(layout, theta, lambda life, _, x: function(life, x), covariates, points)

    return batching.map_batches(one, inputs, batches)


_evaluate = batching.compiled(_evaluate_chunk, static=2)


def _many(
    layout: Layout, inverse: bool, thetas: np.ndarray, points: np.ndarray, covariates: Any
) -> np.ndarray:
    """(R, L, N), for (R, P) thetas, and points and covariates that broadcast to that."""
    lines, size = points.shape[-2:]
    full = jax.tree.map(
        lambda x: np.broadcast_to(x, (len(thetas), lines, size)), (points, covariates or {})
    )
    batches, width = batching.batch_shape(lines * size)
    shape = min(batches, 4), width
    kernel: Any = functools.partial(_evaluate, layout, inverse)
    return batching.concatenate(
        batching.call_chunk(kernel, take((thetas, *full), index), shape)
        for index in batching.chunks(len(thetas), shape[0] * shape[1])
    )


def hazard_at(layout: Layout, thetas: np.ndarray, time: np.ndarray, covariates: Any) -> np.ndarray:
    """The cumulative hazard of all causes. A formula that overflows far out gives infinity."""
    values = _many(layout, False, thetas, np.log(np.where(time > 0, time, 0.5)), covariates)
    return np.where(time > 0, np.where(np.isnan(values), np.inf, values), 0.0)


def time_at(layout: Layout, thetas: np.ndarray, hazard: np.ndarray, covariates: Any) -> np.ndarray:
    """The inverse of `hazard_at`."""
    values = _many(layout, True, thetas, np.clip(hazard, 1e-300, 1e300), covariates)
    with np.errstate(over="ignore"):
        return np.where(hazard > 0, np.exp(np.where(np.isnan(values), np.inf, values)), 0.0)


class Places:
    """Puts a flat list of items in a padded block of rows for each line, and takes it out."""

    def __init__(self, line: np.ndarray, lines: int, covariates: Mapping[str, np.ndarray]) -> None:
        sizes = np.bincount(line, minlength=lines)
        self.used = np.arange(batching.size_class(int(sizes.max()))) < sizes[:, None]
        self._index = np.zeros(self.used.shape, int)
        self._index[self.used] = np.argsort(line, kind="stable")
        self._slot = np.flatnonzero(self.used)[np.argsort(self._index[self.used])]
        self.covariates = {name: self.block(x) for name, x in covariates.items()}

    def block(self, values: np.ndarray) -> np.ndarray:
        return values[..., self._index]

    def flat(self, block: np.ndarray) -> np.ndarray:
        return block.reshape(*block.shape[:-2], -1)[..., self._slot]
