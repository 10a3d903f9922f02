"""Burr XII and its relatives, whose tails fall as a power of time."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn, at_limit
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics.special import log_expm1, softplus, softplus_pair


class BurrXII(BuiltIn):
    """S(t) = (1 + t^c)^-k. It has no scale, so the unit of time matters."""

    name = "burr12"
    parameters = {"c": "positive", "k": "positive"}
    multiplier = "k"

    def cumulative_hazard(self, t: Array, c: Array, k: Array) -> Array:
        return k * softplus(c * jnp.log(t))

    def log_hazard(self, t: Array, c: Array, k: Array) -> Array:
        return jnp.log(c * k / t) - softplus_pair(c * jnp.log(t))[1]

    def inverse_cumulative_hazard(self, h: Array, c: Array, k: Array) -> Array:
        return jnp.exp(log_expm1(h / k)) ** (1 / c)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"c": 1.0}]

    def _lacks_mle(self, summary: TimeSummary) -> object:
        return summary.first >= jnp.minimum(summary.last, 1.0)

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if summary.first < 1:
            return super()._explain(summary, travel)
        return (
            "burr12 has no scale parameter, and no failure lies below time 1 (the first is at "
            f"{summary.first:g}), so the likelihood rises for ever as c grows, towards a Pareto "
            "limit. Measure time in a larger unit (--time-unit, or time_unit= in jl.read), or fit "
            "burr12_scaled."
        )


class ScaledBurrXII(BuiltIn):
    """S(t) = (1 + (t/scale)^c)^-k."""

    name = "burr12_scaled"
    parameters = {"c": "positive", "k": "positive", "scale": "positive"}
    multiplier = "k"
    _scales = ("scale",)

    def cumulative_hazard(self, t: Array, c: Array, k: Array, scale: Array) -> Array:
        return k * softplus(c * jnp.log(t / scale))

    def log_hazard(self, t: Array, c: Array, k: Array, scale: Array) -> Array:
        return jnp.log(c * k / t) - softplus_pair(c * jnp.log(t / scale))[1]

    def inverse_cumulative_hazard(self, h: Array, c: Array, k: Array, scale: Array) -> Array:
        return scale * jnp.exp(log_expm1(h / k)) ** (1 / c)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        spread, first = summary.spread, jnp.minimum(summary.first, summary.center)
        return [
            {"c": 1.5 / spread, "scale": summary.center},
            {"c": 1 / spread, "scale": summary.last * jnp.exp(2 * spread)},  # nearly Weibull
            {"c": 6 / spread, "scale": first},
            {"c": 1000 / spread, "scale": first * jnp.exp(-spread / 200)},  # nearly Pareto
        ]

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if reason := super()._explain(summary, travel):
            return reason
        if travel["k"] > 1 and travel["scale"] > 0:
            return at_limit("k and scale grow", "Weibull", "Fit weibull")
        if travel["c"] > 1 and travel["k"] < 0:
            limit = "c grows and k falls to 0, with scale at the first failure"
            return at_limit(limit, "Pareto", "Fix c or k, fit loglogistic")
        return None


class LogLogistic(BuiltIn):
    """S(t) = 1 / (1 + (t/scale)^shape)."""

    name = "loglogistic"
    parameters = {"shape": "positive", "scale": "positive"}
    _scales = ("scale",)

    def cumulative_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return softplus(shape * jnp.log(t / scale))

    def log_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return jnp.log(shape / t) - softplus_pair(shape * jnp.log(t / scale))[1]

    def inverse_cumulative_hazard(self, h: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(log_expm1(h)) ** (1 / shape)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"shape": 1 / summary.spread, "scale": summary.mean}]


class Lomax(BuiltIn):
    """S(t) = (1 + t/scale)^-shape."""

    name = "lomax"
    parameters = {"shape": "positive", "scale": "positive"}
    multiplier = "shape"
    _multimodal = True
    _scales = ("scale",)
    _abrupt = True

    def cumulative_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return shape * softplus(jnp.log(t / scale))

    def log_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return jnp.log(shape / t) - softplus_pair(jnp.log(t / scale))[1]

    def inverse_cumulative_hazard(self, h: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(log_expm1(h / shape))

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        # One very early failure makes a peak of its own.
        first = jnp.minimum(summary.first, summary.center)
        return [{"scale": scale} for scale in (summary.center, first, 20 * summary.last)]

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        # It cannot pile up on one time. With every failure last, a constant hazard beats it.
        if summary.first >= summary.last or travel["scale"] > 1:
            way_out = "The hazard of these data does not fall: fit exponential or weibull"
            return at_limit("shape and scale grow", "exponential", way_out)
        if travel["scale"] < -1:
            return at_limit("scale falls to 0", "Pareto", "Fix scale")
        return None
