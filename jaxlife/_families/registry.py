"""From a family's name, class or instance to its checked formulas."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted, warn
from jaxlife._base.wrapper import unwrap
from jaxlife._families import (
    burr,
    exponentiated,
    first_passage,
    generalized_gamma,
    gompertz,
    lindley,
    lognormal_gamma,
    weibull,
)
from jaxlife._families.combined import Combination, Combined
from jaxlife._families.cure import Cure
from jaxlife._families.digits import lost_tails, sound_range
from jaxlife._families.dimensions import dimensions
from jaxlife._families.family import Family
from jaxlife._families.law import Law
from jaxlife._families.mixture import Mixture
from jaxlife._families.scaled import Scaled
from jaxlife._families.threshold import Pareto, Threshold
from jaxlife._families.traced import TracedFamily
from jaxlife._numerics.transforms import POSITIVE
from jaxlife._runtime.programs import run

FamilyLike = Family | type[Family] | str

# Those that `compare` ranks unless it is given others.
COMPARED: dict[str, type[Family]] = {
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
BUILT_IN: dict[str, type[Family]] = COMPARED | {
    family.name: family
    for family in (
        generalized_gamma.GeneralizedGamma,
        first_passage.BirnbaumSaunders,
        first_passage.InverseGaussian,
        lindley.Lindley,
        Pareto,
    )
}
_COMBINATIONS: dict[str, type[Combination]] = {
    x.word: x for x in (Threshold, Scaled, Cure, Mixture)
}
_MOST_PARTS = 12
_COURSES = {
    "cumulative_hazard": ("be positive and rise with t: it is -log S(t)", 0),
    "survival": ("lie between 0 and 1, and fall with t", 1),
    "cdf": ("lie between 0 and 1, and rise with t", 0),
}


def split_families(text: str) -> list[str]:
    """At the commas that no bracket encloses."""
    pieces, depth = [""], 0
    for piece in text.split(","):
        pieces[-1] += piece
        depth += piece.count("(") - piece.count(")")
        if depth > 0:
            pieces[-1] += ","
        else:
            pieces.append("")
    return pieces if pieces[-1] else pieces[:-1]


def _parsed(text: str) -> Family:
    """A name, or a text such as 'mixture(weibull, cure(lognormal))'."""
    word, opened, rest = (part.strip() for part in text.partition("("))
    if not opened and word.lower() not in _COMBINATIONS:
        return BUILT_IN[checks.choice("family", word, BUILT_IN)]()
    if text.count("(") > _MOST_PARTS:
        raise InputError(f"A family may combine others at most {_MOST_PARTS} times.")
    kind = _COMBINATIONS[checks.choice("way to combine families,", word, _COMBINATIONS)]
    parts = split_families(rest[:-1])
    closed = rest.endswith(")") and text.count("(") == text.count(")")
    if not closed or len(parts) != len(kind.suffixes) or not all(map(str.strip, parts)):
        example = f"{kind.word}({', '.join(['weibull'] * len(kind.suffixes))})"
        raise InputError(f"Cannot read the family {quoted(text)}. Write it as in '{example}'.")
    return Combined(kind, *map(_parsed, parts))


def as_family(family: FamilyLike) -> Family:
    if isinstance(family, str):
        family = _parsed(family)
    if isinstance(family, type) and issubclass(family, Family):
        family = family()
    if not isinstance(family, Family):
        raise InputError(
            f"{quoted(family)} is not a family. Use one from jl.families, its name, or a "
            "subclass of jl.Family."
        )
    return family


def traced_family(family: FamilyLike) -> TracedFamily:
    """The family as it is now, with the attributes and the globals that its methods read."""
    if isinstance(family := as_family(family), Combined):
        return family.kind(family, list(map(traced_family, family.parts)))
    traced = unwrap(family)
    if not traced.built_in:
        with jax.core.eval_context():  # a caller may be under jax.jit
            _check(traced)
            if traced.traits.starts is None and not traced.has("start"):
                traced.dimensions = dimensions(traced)
            if traced.is_probability:
                traced.sound = sound_range(traced)
        if lost := lost_tails(traced):
            warn(lost)
    return traced


def _probe(family: TracedFamily) -> dict[str, tuple[Array, Array]]:
    """Each fault, with two arrays that differ if the family has it."""
    values = {name: jnp.array(0.3 / (1 + index)) for index, name in enumerate(family.ranges)}
    law = Law(family, values)
    log_time = jnp.log(jnp.array([0.2, 0.5, 0.8])) + min(0.0, math.log(family.max_time))
    hazard = law.cumulative_hazard(log_time)
    rises = jnp.diff(hazard, prepend=0.0)
    # Far down, a true H has fallen further, if only slowly; an atom at time 0 has not.
    low, lower = law.cumulative_hazard(jnp.array([-300.0, -600.0]))
    atom = jnp.where(jnp.abs(lower) >= (1 - 1e-9) * jnp.abs(low), lower, 0.0)
    name, (course, first) = family.given_by, _COURSES[family.given_by]
    if family.is_probability:  # outside 0 to 1 it has no log, and a difference leaves rounding
        rises, atom = jnp.nan_to_num(rises, nan=-1.0), jnp.where(abs(atom) < 1e-12, 0.0, atom)
    pairs = {
        f"{name} must {course}": (rises, abs(rises)),
        f"{name} must start from {first} at time 0": (atom[None], jnp.zeros(1)),
    }
    if family.has("log_hazard"):
        pairs["log_hazard is not the log of the derivative of its cumulative_hazard"] = (
            jnp.exp(law.stated_log_hazard(log_time)),
            jnp.exp(law.derived_log_hazard(log_time)),
        )
    if family.has("inverse_cumulative_hazard"):
        fault = "inverse_cumulative_hazard does not invert its cumulative_hazard"
        pairs[fault] = law.cumulative_hazard(law.stated_log_time(hazard)), hazard
    if family.multiplier is not None:
        raised = Law(family, {**values, family.multiplier: values[family.multiplier] + 1})
        fault = f"cumulative_hazard is not proportional to its multiplier {family.multiplier}"
        pairs[fault] = raised.cumulative_hazard(log_time), hazard * math.e
    return pairs


@functools.lru_cache(maxsize=64)
def _check(family: TracedFamily) -> None:
    """Refuse a user's formulas where they contradict each other at an ordinary point."""
    if family.multiplier is not None and family.ranges.get(family.multiplier) != POSITIVE:
        raise InputError(f"{family.name}.multiplier must name one of its positive parameters.")
    for fault, (found, expected) in run(_probe, family).items():
        known = np.isfinite(expected)
        if not np.allclose(found[known], expected[known], rtol=1e-5, atol=1e-12):
            raise InputError(f"{family.name}.{fault}.")
