"""The two families whose survival function is not elementary."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics.gamma_tail import gamma_hazards, gamma_log_front, gamma_log_quantile
from jaxlife._numerics.normal_tail import HALF_LOG_TWO_PI, normal_deviate, normal_hazards


class LogNormal(BuiltIn):
    """log T is normal, with mean mu and standard deviation sigma."""

    name = "lognormal"
    parameters = {"mu": "real", "sigma": "positive"}
    _scales = ("mu",)

    def cumulative_hazard(self, t: Array, mu: Array, sigma: Array) -> Array:
        return normal_hazards((jnp.log(t) - mu) / sigma)[0]

    def log_hazard(self, t: Array, mu: Array, sigma: Array) -> Array:
        return normal_hazards((jnp.log(t) - mu) / sigma)[1] - jnp.log(sigma * t)

    def _log_density(self, t: Array, mu: Array, sigma: Array) -> Array:
        return -(((jnp.log(t) - mu) / sigma) ** 2) / 2 - jnp.log(sigma * t) - HALF_LOG_TWO_PI

    def inverse_cumulative_hazard(self, h: Array, mu: Array, sigma: Array) -> Array:
        return jnp.exp(mu + sigma * normal_deviate(h))

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"mu": jnp.log(summary.center), "sigma": summary.spread}]


class Gamma(BuiltIn):
    """The density is proportional to t^(shape - 1) exp(-rate t)."""

    name = "gamma"
    parameters = {"shape": "positive", "rate": "positive"}
    _scales = ("shape", "rate")

    def cumulative_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return jnp.exp(gamma_hazards(jnp.log(shape), jnp.log(rate * t))[0])

    def log_hazard(self, t: Array, shape: Array, rate: Array) -> Array:
        return gamma_hazards(jnp.log(shape), jnp.log(rate * t))[1] - jnp.log(t)

    def _log_density(self, t: Array, shape: Array, rate: Array) -> Array:
        return gamma_log_front(jnp.log(shape), jnp.log(rate * t)) - jnp.log(t)

    def inverse_cumulative_hazard(self, h: Array, shape: Array, rate: Array) -> Array:
        return jnp.exp(gamma_log_quantile(jnp.log(shape), jnp.log(h))) / rate

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        shape = 1 / summary.spread**2 + 1 / summary.spread  # log T has about that spread
        return [
            {"shape": 1.0, "rate": 1 / summary.mean},
            {"shape": shape, "rate": shape / summary.center},
        ]
