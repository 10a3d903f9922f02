"""The family that holds the Weibull, the gamma and the lognormal."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxlife._families.builtin import BuiltIn, at_limit
from jaxlife._families.traced import TimeSummary
from jaxlife._numerics.log_gamma_tail import log_gamma_density, log_gamma_hazards


class GeneralizedGamma(BuiltIn):
    """Prentice's form: exp(q (log T - mu) / sigma) / q^2 is gamma, with the shape 1 / q^2.

    It is the Weibull at q = 1, the gamma at q = sigma, and the lognormal at q = 0.
    """

    name = "generalized_gamma"
    parameters = {"mu": "real", "sigma": "positive", "q": "real"}
    _scales = ("mu",)

    def cumulative_hazard(self, t: Array, mu: Array, sigma: Array, q: Array) -> Array:
        return log_gamma_hazards(q, (jnp.log(t) - mu) / sigma)[0]

    def log_hazard(self, t: Array, mu: Array, sigma: Array, q: Array) -> Array:
        return log_gamma_hazards(q, (jnp.log(t) - mu) / sigma)[1] - jnp.log(sigma * t)

    def _log_density(self, t: Array, mu: Array, sigma: Array, q: Array) -> Array:
        return log_gamma_density(q, (jnp.log(t) - mu) / sigma) - jnp.log(sigma * t)

    def _starts(self, summary: TimeSummary) -> list[Mapping[str, Any]]:
        spread, first = summary.spread, jnp.minimum(summary.first, summary.center)
        return [
            {"mu": jnp.log(summary.center), "sigma": spread, "q": 0.3},
            # Nearly a power of time that ends at the last unit, and nearly a Pareto.
            {"mu": jnp.log(summary.last), "sigma": spread / 15, "q": 20.0},
            {"mu": jnp.log(first), "sigma": spread / 15, "q": -20.0},
        ]

    def _explain(self, summary: TimeSummary, travel: Mapping[str, float]) -> str | None:
        if reason := super()._explain(summary, travel):
            return reason
        if travel["q"] > 1 and travel["sigma"] < 0:
            limit = "power-function (F(t) = (t/b)^a)"
            return at_limit("q grows and sigma falls to 0", limit, "Fix q, fit weibull")
        if travel["q"] < -1 and travel["sigma"] < 0:
            way_out = "Fix q, fit pareto or inverse_weibull"
            return at_limit("q falls and sigma falls to 0", "Pareto", way_out)
        return None
