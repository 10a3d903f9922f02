"""Families whose hazard grows exponentially, or without limit at the end of the support."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn, at_limit
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics.reversal import log_complement
from jaxlife._numerics.special import softplus


def _log1p(x: Array) -> Array:
    """Without the guard against underflow that a user's formula gets, which a draw never needs."""
    return jnp.exp(jnp.log(softplus(jnp.log(x))))


class Gompertz(BuiltIn):
    """S(t) = exp(-rate (exp(shape t) - 1) / shape)."""

    name = "gompertz"
    parameters = {"shape": "positive", "rate": "positive"}
    multiplier = "rate"
    _abrupt = True

    def cumulative_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        # (exp(u) - 1) / u in one piece keeps the derivatives exact near the exponential limit.
        return rate * jnp.exp(jnp.log(t) - log_complement(jnp.log(shape * t))[1])

    def log_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return jnp.log(rate) + shape * t

    def inverse_cumulative_hazard(self, h: Array, shape: Array, rate: Array) -> Array:
        return _log1p(h * shape / rate) / shape

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"shape": 2 / summary.last}]

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if travel["shape"] < -1:
            way_out = "The hazard of these data does not rise: fit exponential or weibull"
            return at_limit("shape falls to 0", "exponential", way_out)
        return super()._explain(summary, travel)


class Chen(BuiltIn):
    """S(t) = exp(-rate (exp(t^shape) - 1)). It has no scale, so the unit of time matters."""

    name = "chen"
    parameters = {"shape": "positive", "rate": "positive"}
    multiplier = "rate"

    def cumulative_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return rate * jnp.expm1(t**shape)

    def log_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return jnp.log(shape * rate) + (shape - 1) * jnp.log(t) + t**shape

    def inverse_cumulative_hazard(self, h: Array, shape: Array, rate: Array) -> Array:
        return _log1p(h / rate) ** (1 / shape)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"shape": 1 / jnp.maximum(jnp.log(summary.last), 1.0)}]  # so t^shape is at most e


class Kumaraswamy(BuiltIn):
    """S(t) = (1 - t^a)^b, for t < 1."""

    name = "kumaraswamy"
    parameters = {"a": "positive", "b": "positive"}
    multiplier = "b"
    max_time = 1.0
    _scales = ("a",)

    def cumulative_hazard(self, t: Array, a: Array, b: Array) -> Array:
        return -b * log_complement(jnp.log(a) + jnp.log(-jnp.log(t)))[0]

    def log_hazard(self, t: Array, a: Array, b: Array) -> Array:
        level = jnp.log(-jnp.log(t))
        return jnp.log(b / t) + log_complement(jnp.log(a) + level)[1] - level

    def inverse_cumulative_hazard(self, h: Array, a: Array, b: Array) -> Array:
        return jnp.exp(log_complement(jnp.log(h / b))[0] / a)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"a": 1.0}]
