"""From a family's name, class or instance to a checked instance."""

import copy
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._families import burr, exponentiated, gompertz, lognormal_gamma, weibull
from jaxlife._families.family import Family
from jaxlife._families.law import Law, derived_log_hazard
from jaxlife._numerics.transforms import POSITIVE

FamilyLike = Family | type[Family] | str

BUILT_IN: dict[str, type[Family]] = {
    family.name: family
    for family in (
        burr.BurrXII,
        burr.ScaledBurrXII,
        weibull.Rayleigh,
        weibull.Exponential,
        weibull.Weibull,
        weibull.WeibullRate,
        lognormal_gamma.LogNormal,
        burr.LogLogistic,
        lognormal_gamma.Gamma,
        burr.Lomax,
        gompertz.Gompertz,
        gompertz.Chen,
        exponentiated.InverseWeibull,
        exponentiated.GeneralizedExponential,
        exponentiated.ExponentiatedWeibull,
        gompertz.Kumaraswamy,
    )
}


def as_family(family: FamilyLike) -> Family:
    if isinstance(family, str):
        if family not in BUILT_IN:
            raise unknown("family", family, BUILT_IN)
        family = BUILT_IN[family]
    if isinstance(family, type) and issubclass(family, Family):
        family = family()
    if not isinstance(family, Family):
        raise InputError(
            f"{quoted(family)} is not a family. Use one from jl.families, its name, or a "
            "subclass of jl.Family."
        )
    if type(family) not in BUILT_IN.values():
        family = _snapshot(family)
        _check(family)
    return family


def _snapshot(family: Family) -> Family:
    """A copy that holds its class's data too, so that no later change meets an older program."""
    if type(family).__hash__ is None:
        raise InputError(
            f"{family.name} cannot be hashed. If it is a dataclass, give it frozen=True."
        )
    family = copy.copy(family)
    for cls in type(family).__mro__:
        for name, value in vars(cls).items():
            if not name.startswith("_") and not callable(value) and not hasattr(value, "__get__"):
                vars(family).setdefault(name, value)
    return family


@functools.lru_cache(maxsize=512)
def _check(family: Family) -> None:
    """Refuse a user's formulas where they contradict each other at an ordinary point."""
    ranges = family._ranges()
    if family.multiplier is not None and ranges.get(family.multiplier) != POSITIVE:
        raise InputError(f"{family.name}.multiplier must name one of its positive parameters.")

    def probe() -> dict[str, tuple[Array, Array]]:
        values = {name: jnp.array(0.3 / (1 + index)) for index, name in enumerate(ranges)}
        law = Law(family, values)
        log_time = jnp.log(jnp.array([0.2, 0.5, 0.8])) + min(0.0, math.log(family.max_time))
        hazard = law.cumulative_hazard(log_time)
        pairs = {
            "cumulative_hazard must be positive and rise with t: it is -log S(t)": (
                jnp.diff(hazard, prepend=0.0),
                jnp.abs(jnp.diff(hazard, prepend=0.0)),
            ),
            "log_hazard is not the log of the derivative of its cumulative_hazard": (
                jnp.exp(law.log_hazard(log_time)),
                jnp.exp(law._map(derived_log_hazard, log_time)),
            ),
        }
        # Far down, a true H has fallen further, if only slowly; an atom at time 0 has not.
        low, lower = law.cumulative_hazard(jnp.array([-300.0, -600.0]))
        atom = jnp.where(jnp.abs(lower) >= (1 - 1e-9) * jnp.abs(low), lower, 0.0)
        pairs["cumulative_hazard must start from 0 at time 0"] = (atom[None], jnp.zeros(1))
        if hasattr(family, "inverse_cumulative_hazard"):
            pairs["inverse_cumulative_hazard does not invert its cumulative_hazard"] = (
                law.cumulative_hazard(law.log_time(hazard)),
                hazard,
            )
        if family.multiplier is not None:
            raised = Law(family, {**values, family.multiplier: values[family.multiplier] + 1})
            pairs[
                f"cumulative_hazard is not proportional to its multiplier {family.multiplier}"
            ] = (
                raised.cumulative_hazard(log_time),
                hazard * math.e,
            )
        return pairs

    with jax.ensure_compile_time_eval():
        pairs = jax.device_get(jax.jit(probe)())
    for fault, (found, expected) in pairs.items():
        known = np.isfinite(expected)
        if not np.allclose(found[known], expected[known], rtol=1e-5, atol=1e-12):
            raise InputError(f"{family.name}.{fault}.")
