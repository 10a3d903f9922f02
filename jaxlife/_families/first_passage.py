"""The time at which damage that builds up at random first passes a limit."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._families.builtin import BuiltIn, at_limit
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics import special
from jaxlife._numerics.normal_tail import (
    HALF_LOG_TWO_PI,
    normal_deviate,
    normal_excess,
    normal_hazards,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def _sinh(x: Array) -> Array:
    """Twice sinh(x), and finite."""
    x = jnp.clip(x, -300.0, 300.0)
    return special.expm1(x) - special.expm1(-x)


class BirnbaumSaunders(BuiltIn):
    """(sqrt(T/scale) - sqrt(scale/T)) / shape is standard normal."""

    name = "birnbaum_saunders"
    parameters = {"shape": "positive", "scale": "positive"}
    _scales = ("scale",)

    def cumulative_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return normal_hazards(_sinh(jnp.log(t / scale) / 2) / shape)[0]

    def log_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        x = jnp.log(t / scale)
        slope = special.softplus(x) - x / 2 - jnp.log(2 * shape * t)
        return normal_hazards(_sinh(x / 2) / shape)[1] + slope

    def inverse_cumulative_hazard(self, h: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(2 * jnp.arcsinh(shape * normal_deviate(h) / 2))

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"shape": _sinh(summary.spread / 2), "scale": summary.center}]

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if reason := super()._explain(summary, travel):
            return reason
        if travel["shape"] > 1 and travel["scale"] > 1:
            way_out = "The failures thin out too soon: fit lognormal"
            return at_limit("shape and scale grow", "half-cured", way_out)
        return None


def _passage(t: Array, mean: Array, shape: Array) -> tuple[Array, Array]:
    """H and log h, from S = Phi(-a) (1 - h(a) / h(b)), with the normal hazard h.

    Here a, b = middle -+ half. Where they are close, log h(b) - log h(a) is integrated instead.
    """
    x, size = jnp.clip(jnp.log(t / mean) / 2, -300.0, 300.0), jnp.sqrt(shape / mean)
    middle, half = size * jnp.exp(x), size * jnp.exp(-x)
    hazard, log_rate = normal_hazards(size * _sinh(x))
    close = half < 0.02 * (3 + middle)
    nodes = middle + jnp.where(close, half, 0.0) * _NODES
    rise = jnp.where(
        close,
        half * (_WEIGHTS * normal_excess(nodes)).sum(),
        normal_hazards(middle + half)[1] - log_rate,
    )
    kept = special.log1mexp(rise)
    return hazard - kept, log_rate - kept + jnp.log(size / t) - x


class InverseGaussian(BuiltIn):
    """The density is sqrt(shape / (2 pi t^3)) exp(-shape (t - mean)^2 / (2 mean^2 t))."""

    name = "inverse_gaussian"
    parameters = {"mean": "positive", "shape": "positive"}

    def cumulative_hazard(self, t: Array, mean: Array, shape: Array) -> Array:
        return _passage(t, mean, shape)[0]

    def log_hazard(self, t: Array, mean: Array, shape: Array) -> Array:
        return _passage(t, mean, shape)[1]

    def _log_density(self, t: Array, mean: Array, shape: Array) -> Array:
        square = shape / mean * _sinh(jnp.log(t / mean) / 2) ** 2
        return (jnp.log(shape / t**3) - square) / 2 - HALF_LOG_TWO_PI

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        spread, center = summary.spread, summary.center
        return [{"mean": center * jnp.exp(spread**2 / 2), "shape": center / _sinh(spread / 2) ** 2}]

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if reason := super()._explain(summary, travel):
            return reason
        if travel["mean"] > 1:
            return at_limit("mean grows", "Lévy", "The failures thin out too soon: fit lognormal")
        return None
