"""Lindley's mixture of an exponential and a gamma of shape 2."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics.remainders import exp_remainder
from jaxlife._numerics.special import softplus


class Lindley(BuiltIn):
    """S(t) = (1 + rate t / (1 + rate)) exp(-rate t). It has no scale of time."""

    name = "lindley"
    parameters = {"rate": "positive"}
    _scales = ("rate",)
    _abrupt = True

    def cumulative_hazard(self, t: Array, rate: Array) -> Array:
        x = rate * t / (1 + rate)
        y = jnp.minimum(softplus(jnp.log(x)), 600.0)
        return rate * x + y * y * exp_remainder(y)  # the last term is x - log(1 + x)

    def log_hazard(self, t: Array, rate: Array) -> Array:
        return 2 * jnp.log(rate) - jnp.log(rate + 1 / (1 + t))

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        return [{"rate": 1.5 / summary.mean}]
