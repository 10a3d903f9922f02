"""One distribution with scalar parameters, for users to evaluate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, unknown
from jaxlife._families.law import Law, Time
from jaxlife._families.registry import FamilyLike, as_family, traced_family
from jaxlife._families.traced import TracedFamily
from jaxlife._model.hazards import Hazard, final_hazard
from jaxlife._model.model_layout import as_array
from jaxlife._numerics import random
from jaxlife._numerics.random import Key
from jaxlife._quantities import moments
from jaxlife._runtime.batches import elementwise


def _law(family: TracedFamily, params: dict[str, Array]) -> Law:
    values = {name: kind.unconstrain(params[name]) for name, kind in family.ranges.items()}
    return Law(family, values, params)


def _log_hazard_at_zero(law: Law) -> Array:
    """The limit. Near 0 a hazard is a power of t, so it is level or else goes to 0 or infinity."""
    if law.family.built_in:
        near, nearer = law.log_hazard(jnp.array([-700.0, -1e4]))
    else:
        logs = law.log_hazard(jnp.array([-700.0, -1e4, -50.0, -100.0]))
        deep = law.family.has("log_hazard") & jnp.isfinite(logs[:2]).all()
        near, nearer = jnp.where(deep, logs[:2], logs[2:])
    return jnp.select([nearer > near + 1e-9, nearer < near - 1e-9], [jnp.inf, -jnp.inf], near)


def _hazard_at_infinity(law: Law, wanted: Array) -> Array:
    """It is finite where some units never fail. Unless it is wanted, no derivative reads it."""
    law = law.mapped(lambda x: jnp.where(wanted, x, lax.stop_gradient(x)))
    return final_hazard([Hazard(law, (0,), (0.0,))], np.inf)


def _at_times(law: Law, t: Array, endless: bool) -> dict[str, Array]:
    """`endless` says that a time may be infinite, which takes longer to compile."""
    inside = (t > 0) & (t < law.family.max_time)
    time = Time.of(jnp.where(inside, t, min(1.0, law.family.max_time / 2)))
    unknown_time = jnp.where(jnp.isnan(t), jnp.nan, 0.0)
    hazard = jnp.where(inside, law.cumulative_hazard(time), jnp.where(t > 0, jnp.inf, unknown_time))
    if endless and law.may_level_off():
        hazard = jnp.where(t == jnp.inf, _hazard_at_infinity(law, (t == jnp.inf).any()), hazard)
    log_rate = jnp.where(t == 0, _log_hazard_at_zero(law), law.log_hazard(time))
    log_rate = jnp.where(
        inside | (t == 0), log_rate, jnp.where(t > 0, jnp.nan, unknown_time - jnp.inf)
    )
    log_density = jnp.where((hazard == jnp.inf) | (t == jnp.inf), -jnp.inf, log_rate - hazard)
    level = jnp.where(inside, hazard, jnp.nan)  # the ends of the support are exact
    return {
        "cumulative_hazard": law.if_sound(level, hazard),
        "survival": law.if_sound(level, jnp.exp(-hazard), early=False),
        "cdf": law.if_sound(level, -jnp.expm1(-hazard), late=False),
        "hazard": jnp.exp(log_rate),
        "log_density": log_density,
        "density": jnp.exp(log_density),
    }


def _evaluate(
    family: TracedFamily, what: str, endless: bool, params: dict[str, Array], x: Array
) -> Array:
    law = _law(family, params)
    if what == "quantile":
        inside = (x > 0) & (x < 1)
        hazard = -jnp.log1p(-jnp.where(inside, x, 0.5))
        time = law.if_sound(hazard, jnp.exp(law.log_time(hazard)))
        return jnp.where(
            inside, time, jnp.select([x == 0, x == 1], [0.0, family.max_time], jnp.nan)
        )
    life = [Hazard(law, (0,), (0.0,))]
    if what == "moment":
        found = jnp.exp(moments.log_moment(life, x))
        if not family.has("moment"):
            return found
        # A user's formula only adds digits: it may overflow, or give a moment that does not exist.
        given = lax.stop_gradient([x, *(params[name] for name in family.ranges)])
        stated = family.traced("moment")(*given)
        ratio = stated / lax.stop_gradient(found)
        close = found * jnp.where(jnp.abs(ratio - 1) < 0.01, ratio, 1.0)
        return jnp.where(jnp.isnan(found), stated, close)
    if what == "variance":
        return jnp.exp(moments.log_variance(life))
    return _at_times(law, x, endless)[what]


class Distribution:
    """A family at given parameter values, such as `jl.Distribution("weibull", shape=2, scale=10)`.

    Methods take a number or an array, and work under `jax.jit` and `jax.grad`.

    Attributes:
        family: The family.
        params: Each parameter's name with its scalar value.

    Examples:
        >>> print(jl.Distribution("weibull", shape=2, scale=100).survival(100).round(4))
        0.3679
    """

    def __init__(self, family: FamilyLike, /, **params: Any) -> None:
        # A fit's distribution keeps the code of that fit. A user's follows the family's changes.
        self._kept = family if isinstance(family, TracedFamily) else None
        self.family = self._kept.source if self._kept else as_family(family)
        ranges = (self._kept or traced_family(self.family)).ranges
        for name in params:
            if name not in ranges:
                raise unknown(f"parameter of {self.family.name},", name, ranges)
        self.params = {}
        for name, kind in ranges.items():
            if name not in params:
                raise InputError(f"{self.family.name} needs a value for {name}.")
            value = params[name]
            if getattr(value, "size", 1) != 1:
                raise InputError(
                    f"{name} must be one number, but has the shape {value.shape}. Pick one line "
                    f"and cause, as in params[{name!r}][0, 0]."
                )
            value = value.reshape(()) if isinstance(value, np.ndarray | Array) else value
            if not isinstance(value, jax.core.Tracer):
                value = checks.number(name, value)
                if not kind.lower < value < kind.upper:
                    raise InputError(f"{name} must be {kind}, not {value:g}.")
            self.params[name] = value

    def _get(self, what: str, x: Any) -> Any:
        params = {name: as_array(name, value) for name, value in self.params.items()}
        family, x = self._kept or traced_family(self.family), as_array("The argument", x)
        endless = isinstance(x, jax.core.Tracer) or bool(np.isposinf(np.asarray(x)).any())
        result = elementwise(_evaluate, family, what, endless, params, over=x, numbers=256)
        return result if isinstance(result, jax.core.Tracer) else np.array(result)[()]

    def survival(self, t: Any) -> Any:
        """S(t), the chance of living past t."""
        return self._get("survival", t)

    def cdf(self, t: Any) -> Any:
        """1 - S(t), accurate when it is small."""
        return self._get("cdf", t)

    def cumulative_hazard(self, t: Any) -> Any:
        """H(t) = -log S(t)."""
        return self._get("cumulative_hazard", t)

    def hazard(self, t: Any) -> Any:
        """h(t), the derivative of H."""
        return self._get("hazard", t)

    def density(self, t: Any) -> Any:
        """h(t) S(t)."""
        return self._get("density", t)

    def log_density(self, t: Any) -> Any:
        """log h(t) - H(t)."""
        return self._get("log_density", t)

    def quantile(self, p: Any) -> Any:
        """The time by which a share p has failed: B10 is `quantile(0.1)`."""
        shares = as_array("p", p)
        if isinstance(shares, np.ndarray) and not ((shares >= 0) & (shares <= 1)).all():
            raise InputError("quantile takes probabilities from 0 to 1: B10 is quantile(0.1).")
        return self._get("quantile", shares)

    def moment(self, order: float) -> Any:
        """The mean of T**order, or infinity where it does not exist."""
        return self._get("moment", checks.positive("order", order))

    def mean(self) -> Any:
        """The mean life, or infinity where it does not exist."""
        return self.moment(1)

    def variance(self) -> Any:
        """The variance, or infinity where it does not exist."""
        return self._get("variance", 0.0)

    def sample(self, size: int, *, key: Key = 0) -> Any:
        """`size` independent lifetimes."""
        count = checks.whole("size", size, 0, limits.NUMBERS)
        shares = elementwise(
            random.uniform, random.seed_of(key), over=np.arange(count), numbers=256
        )
        return self._get("quantile", shares)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.params.items())
        return f"Distribution({self.family.name}, {values})"
