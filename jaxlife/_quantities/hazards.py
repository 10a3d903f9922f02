"""Cumulative hazards and their inverses, for many parameter values at once, from the host."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxlife._families.law import Time
from jaxlife._model import hazards
from jaxlife._model.layout import Layout, Theta
from jaxlife._quantities.target import Thetas
from jaxlife._runtime import batches
from jaxlife._sample.rows import ByRow


def _evaluate(layout: Layout, function: Any, theta: Theta, points: ByRow, covariates: Any) -> ByRow:
    return layout.each_line(lambda life, _, x: function(life, x), theta, covariates, points)


def _each(layout: Layout, function: Any, thetas: Thetas, points: Any, covariates: Any) -> ByRow:
    """Points and covariates broadcast against the thetas."""
    shape = (len(thetas), *jax.tree.leaves(points)[0].shape[-2:])
    over = thetas, *jax.tree.map(lambda x: np.broadcast_to(x, shape), (points, covariates or {}))
    return batches.each(
        _evaluate, layout, function, over=over, numbers=shape[1] * shape[2], quick=False
    )


def hazard_at(layout: Layout, thetas: np.ndarray, time: np.ndarray, covariates: Any) -> np.ndarray:
    """The cumulative hazard of all causes. A formula that overflows far out gives infinity."""
    real = np.where(time > 0, time, 0.5)
    when = Time(np.log(real), None if layout.built_in else real)
    values = _each(layout, hazards.cumulative_hazard, thetas, when, covariates)
    return np.where(time > 0, np.where(np.isnan(values), np.inf, values), 0.0)


def time_at(layout: Layout, thetas: np.ndarray, hazard: np.ndarray, covariates: Any) -> np.ndarray:
    """The inverse of `hazard_at`."""
    values = _each(layout, hazards.log_time_at, thetas, np.clip(hazard, 1e-300, 1e300), covariates)
    with np.errstate(over="ignore"):
        return np.where(hazard > 0, np.exp(np.where(np.isnan(values), np.inf, values)), 0.0)


class Places:
    """Puts a flat list of items in padded rows for each line, and takes it out."""

    def __init__(self, line: np.ndarray, lines: int, covariates: Mapping[str, np.ndarray]) -> None:
        sizes = np.bincount(line, minlength=lines)
        self.used = np.arange(batches.size_class(int(sizes.max()))) < sizes[:, None]
        self._index = np.zeros(self.used.shape, int)
        self._index[self.used] = np.argsort(line, kind="stable")
        self._slot = np.flatnonzero(self.used)[np.argsort(self._index[self.used])]
        self.covariates = {name: self.rows(x) for name, x in covariates.items()}

    def rows(self, values: np.ndarray) -> np.ndarray:
        return values[..., self._index]

    def flat(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*rows.shape[:-2], -1)[..., self._slot]
