"""Families whose cumulative hazard is a power of time."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn
from jaxlife._families.traced import TimeSummary


class Exponential(BuiltIn):
    """S(t) = exp(-rate t)."""

    name = "exponential"
    parameters = {"rate": "positive"}
    multiplier = "rate"
    _abrupt = True

    def cumulative_hazard(self, t: Array, rate: Array) -> Array:
        return rate * t

    def log_hazard(self, t: Array, rate: Array) -> Array:
        return jnp.log(rate) + jnp.zeros_like(t)

    def inverse_cumulative_hazard(self, h: Array, rate: Array) -> Array:
        return h / rate


class Rayleigh(BuiltIn):
    """S(t) = exp(-rate t^2)."""

    name = "rayleigh"
    parameters = {"rate": "positive"}
    multiplier = "rate"

    def cumulative_hazard(self, t: Array, rate: Array) -> Array:
        return rate * t**2

    def log_hazard(self, t: Array, rate: Array) -> Array:
        return jnp.log(2 * rate * t)

    def inverse_cumulative_hazard(self, h: Array, rate: Array) -> Array:
        return jnp.sqrt(h / rate)


class Weibull(BuiltIn):
    """S(t) = exp(-(t/scale)^shape)."""

    name = "weibull"
    parameters = {"shape": "positive", "scale": "positive"}
    _scales = ("scale",)

    def cumulative_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return (t / scale) ** shape

    def log_hazard(self, t: Array, shape: Array, scale: Array) -> Array:
        return jnp.log(shape / scale) + (shape - 1) * jnp.log(t / scale)

    def inverse_cumulative_hazard(self, h: Array, shape: Array, scale: Array) -> Array:
        return scale * h ** (1 / shape)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"shape": 1.0, "scale": summary.mean}]


class WeibullRate(BuiltIn):
    """S(t) = exp(-rate t^shape): the Weibull whose rate has a conjugate gamma prior."""

    name = "weibull_rate"
    parameters = {"shape": "positive", "rate": "positive"}
    multiplier = "rate"

    def cumulative_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return rate * t**shape

    def log_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return jnp.log(shape * rate) + (shape - 1) * jnp.log(t)

    def inverse_cumulative_hazard(self, h: Array, shape: Array, rate: Array) -> Array:
        return (h / rate) ** (1 / shape)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"shape": 1.0}]
