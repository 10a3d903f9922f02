"""Families that are simplest in their distribution function F = 1 - S."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn, at_limit
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics.reversal import log_complement, reverse


def _powered(log_base: Array, log_power: Array) -> tuple[Array, Array]:
    """H and log(dH / d log_base), where F = (1 - exp(-base))^power."""
    level, log_inner_slope = reverse(log_base)
    log_survival, log_outer_slope = log_complement(log_power + level)
    return -log_survival, log_outer_slope + log_inner_slope


def _powered_density(log_base: Array, log_power: Array) -> Array:
    """log(dF / d log_base), for the same F."""
    log_chance, log_slope = log_complement(log_base)
    return log_power + jnp.exp(log_power) * log_chance + log_slope


def _log_base(h: Array, log_power: Array) -> Array:
    """The inverse of `_powered`."""
    return reverse(reverse(jnp.log(h))[0] - log_power)[0]


class InverseWeibull(BuiltIn):
    """S(t) = 1 - exp(-(scale/t)^shape)."""

    name = "inverse_weibull"
    parameters = {"shape": "positive", "scale": "positive"}
    _scales = ("scale",)

    def cumulative_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return -log_complement(shape * jnp.log(scale / t))[0]

    def log_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return jnp.log(shape / t) + log_complement(shape * jnp.log(scale / t))[1]

    def _log_density(self, t: Array, shape: Array, scale: Array) -> Array:
        log_base = shape * jnp.log(scale / t)
        return jnp.log(shape / t) + log_base - jnp.exp(log_base)

    def inverse_cumulative_hazard(self, h: Array, shape: Array, scale: Array) -> Array:
        return scale * jnp.exp(-reverse(jnp.log(h))[0] / shape)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"shape": 0.5 / summary.spread, "scale": summary.center}]


class GeneralizedExponential(BuiltIn):
    """S(t) = 1 - (1 - exp(-rate t))^shape."""

    name = "generalized_exponential"
    parameters = {"shape": "positive", "rate": "positive"}
    _scales = ("shape", "rate")

    def cumulative_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return _powered(jnp.log(rate * t), jnp.log(shape))[0]

    def log_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return _powered(jnp.log(rate * t), jnp.log(shape))[1] - jnp.log(t)

    def _log_density(self, t: Array, shape: Array, rate: Array) -> Array:
        return _powered_density(jnp.log(rate * t), jnp.log(shape)) - jnp.log(t)

    def inverse_cumulative_hazard(self, h: Array, shape: Array, rate: Array) -> Array:
        return jnp.exp(_log_base(h, jnp.log(shape))) / rate

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        # Close failures need a huge shape: the law is then Gumbel's, centred at log(shape) / rate.
        steep = jnp.minimum(1 / summary.spread, 600.0)
        return [
            {"shape": 1.0, "rate": 1 / summary.mean},
            {"shape": jnp.exp(steep), "rate": steep / summary.center},
        ]


class ExponentiatedWeibull(BuiltIn):
    """S(t) = 1 - (1 - exp(-(t/scale)^shape))^power."""

    name = "exponentiated_weibull"
    parameters = {"shape": "positive", "scale": "positive", "power": "positive"}
    _scales = ("scale", "power")

    def cumulative_hazard(self, t: Array, shape: Array, scale: Array, power: Array) -> Array:
        return _powered(shape * jnp.log(t / scale), jnp.log(power))[0]

    def log_hazard(self, t: Array, shape: Array, scale: Array, power: Array) -> Array:
        return _powered(shape * jnp.log(t / scale), jnp.log(power))[1] + jnp.log(shape / t)

    def _log_density(self, t: Array, shape: Array, scale: Array, power: Array) -> Array:
        return _powered_density(shape * jnp.log(t / scale), jnp.log(power)) + jnp.log(shape / t)

    def inverse_cumulative_hazard(
        self, h: Array, shape: Array, scale: Array, power: Array
    ) -> Array:
        return scale * jnp.exp(_log_base(h, jnp.log(power)) / shape)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        spread, center, last = summary.spread, summary.center, summary.last
        return [
            {"shape": 1 / spread, "scale": summary.mean, "power": 1.0},
            # Nearly the inverse Weibull, whose scale is where (t/scale)^shape = log(power).
            {"shape": 0.25 / spread, "scale": center * 4 ** (-4 * spread), "power": 55.0},
            # Nearly a power of time that ends at the last unit.
            {"shape": 5 / spread, "scale": last, "power": 0.2},
            {"shape": 1000 / spread, "scale": last * jnp.exp(spread / 200), "power": 0.001},
        ]

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if reason := super()._explain(summary, travel):
            return reason
        if travel["power"] > 1 and travel["shape"] < 0:
            movement = "power grows and shape falls to 0"
            return at_limit(movement, "inverse Weibull", "Fit inverse_weibull")
        if travel["shape"] > 1 and travel["power"] < 0:
            limit = "power-function (F(t) = (t/scale)^a)"
            return at_limit("shape grows and power falls to 0", limit, "Fix power, fit weibull")
        return None
