"""A fit's hazards at many times, from one small kernel that every curve shares."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlife._base.wrapper import unwrap
from jaxlife._families.law import Time
from jaxlife._intervals.fit import Fit
from jaxlife._model import hazards
from jaxlife._model.form import Unit
from jaxlife._model.layout import Theta
from jaxlife._runtime import batches


class Hazards(NamedTuple):
    """One line's hazards at many times. A cause that never struck has the hazard 0."""

    cumulative: Float[np.ndarray, "times causes"]
    log_hazard: Float[np.ndarray, "times causes"]
    slopes: Float[np.ndarray, "times causes local"]  # of log_hazard in the line's parameters
    rises: Float[np.ndarray, "times causes local"]  # the same for cumulative
    covariance: Float[np.ndarray, "local local"]

    def band(self, causes: list[int], z: float) -> Float[np.ndarray, "2 times"]:
        """Wald limits of the share that these causes alone fail, made on the scale of log H."""
        with np.errstate(all="ignore"):
            total = self.cumulative[:, causes].sum(1)
            se = self._se(self.rises[:, causes].sum(1) / total[:, None])
            return -np.expm1(-total * np.exp(np.outer([-z, z], se)))

    def _se(self, slope: Float[np.ndarray, "times local"]) -> np.ndarray:
        return np.sqrt(((slope @ self.covariance) * slope).sum(1))

    def hazard(self, causes: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The log of these causes' total hazard, and its delta-method standard error."""
        with np.errstate(all="ignore"):
            total = np.logaddexp.reduce(self.log_hazard[:, causes], axis=1)
            shares = np.exp(self.log_hazard[:, causes] - total[:, None])[..., None]
            slope = np.where(shares > 0, shares * self.slopes[:, causes], 0.0).sum(1)
            return total, self._se(slope)

    def incidence(self) -> Float[np.ndarray, "times causes"]:
        """For a fine grid that starts near 0.

        The failures of each step are shared among the causes as their cumulative hazards rise in
        it. That is exact for proportional hazards, and of second order otherwise.
        """
        cumulative = np.minimum(self.cumulative, 1e100)
        rises = np.diff(cumulative, axis=0, prepend=0.0)
        failing = np.diff(-np.expm1(-cumulative.sum(1)), prepend=0.0)
        shares = rises / np.maximum(rises.sum(1, keepdims=True), 1e-300)
        return np.cumsum(shares * failing[:, None], axis=0)


def _hazards(unit: Unit, theta: Theta, time: Time, setting: Mapping[str, Array]) -> tuple:
    def both(local: Array) -> tuple[Array, Array]:
        life = unit.form.life(local, unit.constants, setting)
        logs = jnp.stack(hazards.log_hazards(life, time))
        lives = (hazards.only_cause(life, cause) for cause in range(len(logs)))
        values = jnp.stack([jnp.stack([hazards.cumulative_hazard(x, time) for x in lives]), logs])
        return values, values

    if not unit.index.size:  # every parameter of the line is fixed
        values = both(theta[:0])[0]
        slopes = jnp.zeros((*values.shape, 0))
    else:
        slopes, values = jax.jacfwd(both, has_aux=True)(theta[unit.index])
    return *values, *slopes[::-1]


def fitted(fit: Fit, line: int, times: np.ndarray, covariates: Mapping[str, Any]) -> Hazards | None:
    """At positive times, and covariates that are scalars or one for each time.

    It is None where the line has no estimate.
    """
    layout, theta = unwrap(fit).layout, unwrap(fit).theta
    if not any(line in stack.lines for stack in layout.stacks(True)):
        return None
    _, index, _, causes, _ = unit = layout.unit(line)
    if np.isnan(theta[index]).any():
        return None
    when = Time(np.log(times), None if layout.built_in else times)
    columns = when, {n: np.broadcast_to(x, times.shape) for n, x in covariates.items()}
    shape = (len(times), len(fit.sample.causes))
    slopes, rises = np.zeros((2, *shape, len(index)))
    result = np.zeros(shape), np.full(shape, -np.inf), slopes, rises
    found = batches.each(_hazards, unit, theta, over=columns, numbers=1, quick=True)
    for whole, values in zip(result, found, strict=True):
        whole[:, causes] = values
    return Hazards(*result, unwrap(fit).covariance[np.ix_(index, index)])


def time_grid(start: float, end: float) -> np.ndarray:
    """Even steps, with finer ones near the start, where a cumulative hazard may be steep."""
    shares = np.r_[np.geomspace(1e-9, 0.02, 124, endpoint=False), np.linspace(0.02, 1, 900)]
    return start + (end - start) * shares
