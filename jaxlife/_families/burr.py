"""Burr XII and its relatives, whose tails fall as a power of time."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn
from jaxlife._families.family import Sketch
from jaxlife._numerics.special import softplus, softplus_pair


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
        return jnp.expm1(h / k) ** (1 / c)

    def _starts(self, sketch: Sketch, skip: str | None) -> list[Mapping[str, Any]]:
        return [{"c": 1.0}]

    def _lacks_mle(self, sketch: Sketch) -> object:
        return sketch.first >= jnp.minimum(sketch.last, 1.0)

    def _explain(self, sketch: Sketch, travel: Mapping[str, float]) -> str | None:
        if sketch.first < 1:
            return super()._explain(sketch, travel)
        return (
            "burr12 has no scale parameter, and no failure lies below time 1 (the first is at "
            f"{sketch.first:g}), so the likelihood rises for ever as c grows, towards a Pareto "
            "limit. Measure time in a larger unit (--time-unit, or time_unit= in jl.read), or fit "
            "burr12_scaled."
        )
