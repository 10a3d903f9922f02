"""A fit's hazards at many times, from one small kernel that every curve shares."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._inference.fit import Fit
from jaxlife._model import hazards
from jaxlife._model.layout import Form
from jaxlife._numerics import batching

_POINTS = 1024  # in one call


class Fitted(NamedTuple):
    """One line's hazards at N times, for C causes. A cause that never struck has the hazard 0."""

    cumulative: np.ndarray  # (N, C)
    log_hazard: np.ndarray  # (N, C)
    slopes: np.ndarray  # (N, C, Q): of log_hazard in the line's Q parameters
    covariance: np.ndarray  # (Q, Q)

    def hazard(self, causes: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The log of these causes' total hazard, and its delta-method standard error."""
        with np.errstate(all="ignore"):
            total = np.logaddexp.reduce(self.log_hazard[:, causes], axis=1)
            shares = np.exp(self.log_hazard[:, causes] - total[:, None])[..., None]
            slope = np.where(shares > 0, shares * self.slopes[:, causes], 0.0).sum(1)
            return total, np.sqrt(((slope @ self.covariance) * slope).sum(1))

    def incidence(self) -> np.ndarray:
        """(N, C), for a fine grid that starts near 0.

        The failures of each step are shared among the causes as their cumulative hazards rise in
        it. That is exact for proportional hazards, and of second order otherwise.
        """
        cumulative = np.minimum(self.cumulative, 1e100)
        rises = np.diff(cumulative, axis=0, prepend=0.0)
        failing = np.diff(-np.expm1(-cumulative.sum(1)), prepend=0.0)
        shares = rises / np.maximum(rises.sum(1, keepdims=True), 1e-300)
        return np.cumsum(shares * failing[:, None], axis=0)


def _hazards(form: Form, local: Array, line: Array, log_times: Array, units: Any) -> tuple:
    def at(log_time: Array, unit: Mapping[str, Array]) -> tuple:
        def both(x: Array) -> tuple[Array, tuple[Array, Array]]:
            life = form.life(x, line, unit)
            logs = hazards.log_hazards(life, log_time)
            sums = [
                hazards.cumulative_hazard(hazards.only_cause(life, cause), log_time)
                for cause in range(len(logs))
            ]
            return jnp.stack(logs), (jnp.stack(sums), jnp.stack(logs))

        if not local.size:  # every parameter of the line is fixed
            logs, values = both(local)
            return *values, jnp.zeros((len(logs), 0))
        slopes, values = jax.jacfwd(both, has_aux=True)(local)
        return *values, slopes

    return jax.vmap(at)(log_times, units)


_kernel = batching.compiled(_hazards, static=1)


def fitted(fit: Fit, line: int, times: np.ndarray, covariates: Mapping[str, Any]) -> Fitted | None:
    """At positive times, and covariates that are scalars or one for each time.

    It is None where the line has no estimate.
    """
    group = next((group for group in fit._layout.groups(True) if line in group.lines), None)
    if group is None:
        return None
    strand = list(group.lines).index(line)
    index, causes = group.index[strand], group.causes[strand]
    if np.isnan(fit._theta[index]).any():
        return None
    columns = np.log(times), {n: np.broadcast_to(x, times.shape) for n, x in covariates.items()}

    def run(part: np.ndarray) -> tuple:
        padded = np.pad(part, (0, _POINTS - len(part)), "edge")
        inputs = jax.tree.map(lambda column: column[padded], columns)
        values = _kernel(group.form, fit._theta[index], line, *inputs)
        return tuple(np.asarray(value)[: len(part)] for value in values)

    shape = (len(times), len(fit.sample.causes))
    result = np.zeros(shape), np.full(shape, -np.inf), np.zeros((*shape, len(index)))
    found = batching.concatenate(map(run, batching.chunks(len(times), _POINTS)))
    for whole, values in zip(result, found, strict=True):
        whole[:, causes] = values
    return Fitted(*result, fit._covariance[np.ix_(index, index)])


def time_grid(start: float, end: float) -> np.ndarray:
    """Even steps, with finer ones near the start, where a cumulative hazard may be steep."""
    shares = np.r_[np.geomspace(1e-9, 0.02, 124, endpoint=False), np.linspace(0.02, 1, 900)]
    return start + (end - start) * shares
