"""The model's part of the expected information, tabulated once over time for many plans.

A unit at risk at time t brings information at the rate sum_j h_j g_j g_j', where g_j is the
gradient of log h_j(t). A plan only decides how many units are at risk.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import legendre

from jaxlife._base.errors import InputError
from jaxlife._model import hazards
from jaxlife._model.form import Unit
from jaxlife._model.layout import Layout, Theta
from jaxlife._runtime import batches

ORDER = 12  # Gauss-Legendre nodes in a panel
_POINTS, _WEIGHTS = legendre.leggauss(ORDER)
_SERIES = np.linalg.inv(legendre.legvander(_POINTS, ORDER - 1))  # from values to coefficients
_INTEGRAL = legendre.legint(_SERIES, lbnd=-1)
_AT_ENDS = legendre.legvander(np.array([-1.0, 1.0]), ORDER - 1) @ _SERIES
_LATEST = 690.0  # the log of nearly the largest float
_CERTAIN = 1e100


class Stratum(NamedTuple):
    """Units that are alike."""

    line: int
    covariates: tuple[tuple[str, float], ...]


class StratumValues(NamedTuple):
    """A stratum's group of units at some times. Gradients are in theta."""

    hazard: Float[np.ndarray, " times"]  # cumulative
    hazard_gradient: Float[np.ndarray, "times parameters"]
    rate: Float[np.ndarray, "times causes"]  # each cause's hazard, per unit of log time
    gradient: Float[np.ndarray, "times causes parameters"]  # of the log of that


def _log_time(unit: Unit, theta: Theta, level: Array) -> Array:
    return hazards.log_time_at(unit.life(theta), level)


def _hazards(unit: Unit, theta: Theta, log_time: Array) -> tuple[Array, Array]:
    """Each cause's log hazard and then H; and their gradients in the unit's own parameters."""

    def values(local: Array) -> tuple[Array, Array]:
        life = unit.form.life(local, unit.constants, unit.covariates)
        columns = [*hazards.log_hazards(life, log_time), hazards.cumulative_hazard(life, log_time)]
        return (jnp.stack(columns),) * 2

    return jax.jacfwd(values, has_aux=True)(theta[unit.index])[::-1]


def _run(kernel: Callable, layout: Layout, theta: Theta, stratum: Stratum, points: Any) -> tuple:
    """A kernel's results at any number of points, and the entries of theta that it read."""
    unit = layout.unit(*stratum)
    return batches.each(kernel, unit, theta, over=(points,), numbers=1, quick=False), unit.index


def log_times(layout: Layout, theta: np.ndarray, stratum: Stratum, levels: np.ndarray) -> Any:
    """The log of the time at which a unit's cumulative hazard reaches each level."""
    end = np.log(min(family.max_time for family in layout.families[stratum.line]))
    found = _run(_log_time, layout, theta, stratum, levels)[0]
    return np.minimum(found[~np.isnan(found)], min(_LATEST, end))


def smooth_levels(units: int) -> np.ndarray:
    """Cumulative hazards from long before the first of `units` failures to long after the last."""
    early = np.exp(np.arange(-32.0, -7.0, 2.0)) / units
    middle = np.exp(np.arange(-7.0 - np.log(units), 0.5, 0.7))
    return np.r_[early, middle, np.arange(2.0, 42.0 + np.log(units), 1.5)]


class Grid:
    """Gauss-Legendre panels in log time. Its hazards are those of a whole group of units.

    A panel ends wherever a stratum's cumulative hazard passes one of `levels`, and is halved while
    a polynomial fails to follow the rates across it, as at a step in the stress.

    Attributes:
        edges: (E,), in log time.
        log_time: (Q,), the nodes.
        hazard: (S, Q), the cumulative hazard of each stratum.
        rates: (S, Q, F), per unit of log time: the information's upper triangle, then failures.
        end_hazard: (S, E - 1), the cumulative hazard where each panel ends.
        end_rate: (S, E - 1), the rate of failures there.
    """

    def __init__(
        self,
        layout: Layout,
        theta: np.ndarray,
        strata: Sequence[Stratum],
        group_size: int,
        levels: np.ndarray,
    ) -> None:
        self._model, self._group_size = (layout, theta), group_size
        own = [log_times(layout, theta, s, np.unique(levels) / group_size) for s in strata]
        if min(map(len, own)) < len(levels) // 2:
            raise _too_rough()
        self._strata, self._middles = strata, [np.median(x) for x in own]
        self._nodes: dict[int, StratumValues] = {}
        edges = np.unique(np.concatenate(own))
        panels = np.stack([edges[:-1], edges[1:]], 1)
        table = self._tabulate(panels)
        for _ in range(40):
            rough = self._rough(panels, table)
            if not len(rough):
                break
            start, end = panels[rough].T
            halves = np.r_[np.c_[start, (start + end) / 2], np.c_[(start + end) / 2, end]]
            panels = np.r_[np.delete(panels, rough, 0), halves]
            table = np.r_[np.delete(table, rough, 0), self._tabulate(halves)]
            order = np.argsort(panels.sum(1))
            panels, table = panels[order], table[order]

        self.edges = np.r_[panels[:, 0], panels[-1:, 1]]
        self.log_time = _spread(panels, _POINTS).ravel()
        inner = np.moveaxis(table[:, :ORDER].reshape(len(self.log_time), *table.shape[2:]), 0, 1)
        self.hazard, self.rates = inner[..., -1], np.ascontiguousarray(inner[..., :-1])
        self.end_hazard, self.end_rate = table[:, -1, :, -1].T, table[:, -1, :, -2].T
        # The density must integrate to the chance of failing, or something was missed.
        failed = (np.exp(-self.hazard) * self.rates[..., -1]) @ self.weights(np.inf)
        if not (np.abs(failed + np.expm1(-self.end_hazard[:, -1])) < 1e-6).all():
            raise _too_rough()

    def at(self, number: int, log_time: np.ndarray) -> StratumValues:
        """Where a formula fails far out in a tail, all units or none are taken to have failed."""
        layout, theta = self._model
        (values, local), index = _run(_hazards, layout, theta, self._strata[number], log_time)
        gradient = np.zeros((*values.shape, layout.size))
        with np.errstate(all="ignore"):
            amounts = np.c_[np.exp(values[:, :-1] + log_time[:, None]), values[:, -1]]
            gradient[..., index] = np.where(amounts[..., None] > 0, local, 0.0)
        broken = ~((amounts < _CERTAIN).all(1) & (np.abs(gradient) < _CERTAIN).all((1, 2)))
        amounts[broken], gradient[broken] = 0.0, 0.0
        amounts[broken & (log_time > self._middles[number])] = _CERTAIN
        amounts, size = amounts * self._group_size, self._group_size
        return StratumValues(
            amounts[:, -1], size * gradient[:, -1], amounts[:, :-1], gradient[:, :-1]
        )

    def at_nodes(self, number: int) -> StratumValues:
        if number not in self._nodes:
            self._nodes[number] = self.at(number, self.log_time)
        return self._nodes[number]

    def _tabulate(self, panels: np.ndarray) -> np.ndarray:
        """(panels, nodes and then both ends, S, F + 1): the rates, then the cumulative hazard."""
        points = np.c_[_spread(panels, _POINTS), panels]
        rows, columns = np.triu_indices(self._model[0].size)
        table = []
        for number in range(len(self._strata)):
            hazard, _, rate, gradient = self.at(number, points.ravel())
            products = np.einsum(
                "qc,qcf,qcf->qf", rate, gradient[..., rows], gradient[..., columns]
            )
            table.append(np.c_[products, rate.sum(1), hazard].reshape(*points.shape, -1))
        return np.stack(table, 2)

    def _rough(self, panels: np.ndarray, table: np.ndarray) -> np.ndarray:
        """The panels whose polynomial misses the values at their ends, the worst first."""
        rows, columns = np.triu_indices(self._model[0].size)
        values = table[..., np.r_[np.flatnonzero(rows == columns), -2]] * np.exp(-table[..., -1:])
        values = values * np.diff(panels)[..., None, None]
        miss = np.abs(np.einsum("en,pnsf->pesf", _AT_ENDS, values[:, :ORDER]) - values[:, ORDER:])
        so_far = np.cumsum(np.einsum("n,pnsf->psf", _WEIGHTS / 2, values[:, :ORDER]), 0)
        scale = so_far + 1e-3 * so_far[..., -1:] + 1e-6 * so_far[-1, :, -1:] + 1e-300
        error = (miss.max(1) / scale).max((1, 2), initial=0.0)
        error[np.diff(panels)[:, 0] < 1e-12 * np.abs(panels[:, 0])] = 0.0
        worst = np.argsort(-error)[:64]
        return worst[error[worst] > 1e-8]

    def weights(self, log_end: float) -> np.ndarray:
        """(Q,): the weights of an integral over log time, up to any end."""
        halves = np.diff(self.edges) / 2
        weights = np.outer(halves * (self.edges[1:] <= log_end), _WEIGHTS)
        cut = np.searchsorted(self.edges, log_end, side="right") - 1
        if 0 <= cut < len(halves):
            place = (log_end - self.edges[cut]) / halves[cut] - 1
            weights[cut] = halves[cut] * legendre.legval(place, _INTEGRAL)
        return weights.ravel()


def _spread(panels: np.ndarray, points: np.ndarray) -> np.ndarray:
    return panels.mean(1, keepdims=True) + np.diff(panels) / 2 * points


def _too_rough() -> InputError:
    return InputError(
        "The model's hazard cannot be integrated at these true values: it is not a number, or too "
        'steep, where units still fail. Check the values, or use method="simulation".'
    )


def time_beyond(log_start: Any, log_end: Any, running: Any, power: Any) -> np.ndarray:
    """The expected time on test past a grid, if the chance `running` falls as time^-power.

    That is nothing for most families. For a Pareto tail it is exact, and may be infinite.
    """
    with np.errstate(all="ignore"):
        span, excess = np.maximum(log_end - log_start, 0.0), power - 1.0
        excess = np.where(np.abs(excess) < 1e-9, 0.0, excess)
        length = np.where(excess == 0, span, -np.expm1(-excess * span) / excess)
        return np.where(length < np.inf, np.exp(log_start) * running * length, np.inf)
