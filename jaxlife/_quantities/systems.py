"""The chance that a unit of one line, or an s-out-of-k system of them, outlasts another line's."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife._base import checks
from jaxlife._base.labels import Label, position
from jaxlife._model import hazards
from jaxlife._model.covariates import Setting, as_setting
from jaxlife._model.form import Unit
from jaxlife._model.hazards import Life
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import special
from jaxlife._numerics.transforms import UNIT
from jaxlife._quantities import moments
from jaxlife._quantities.contrasts import line_pair
from jaxlife._quantities.of_line import Covariates, acting_causes, constant, setting_suffix
from jaxlife._quantities.target import Item, Quantity

_NO_CHANCE = 1e4  # minus the log of a chance that is as good as 0


def _log_sides(life: Life, log_time: Array) -> tuple[Array, Array]:
    """The logs of the chances of lying above that, and below it."""
    hazard = hazards.cumulative_hazard(life, log_time)
    hazard = jnp.where(hazard < _NO_CHANCE, hazard, _NO_CHANCE)
    some = hazard > 1e-150  # below this, second derivatives overflow
    return -hazard, jnp.where(some, special.log1mexp(jnp.where(some, hazard, 1.0)), -_NO_CHANCE)


def _hazards_of_rank(rank: int, size: int) -> Array:
    """A low and a high quantile of the cumulative hazard at the life of this rank from the top."""
    from scipy.special import betaincinv

    return jnp.asarray(-np.log(betaincinv(rank, size - rank + 1, np.exp([-0.1, -2.0]))))


def _logit_holds(needed: int, size: int, strength: Unit, stress: Unit, theta: Theta) -> Array:
    """The system breaks if the stress reaches the strength that is number `needed` from the top.

    Holding and breaking each get an integral, since a tiny chance is lost in 1 minus the other.
    """
    x, y = strength.life(theta), stress.life(theta)

    def at_stress(log_time: Array) -> Array:
        (above, below), held = _log_sides(x, log_time), np.arange(size + 1)[:, None]
        ways = np.log([[float(math.comb(size, n))] for n in range(size + 1)])
        logs = ways + held * above + (size - held) * below
        return jnp.stack([jax.nn.logsumexp(part, 0) for part in (logs[needed:], logs[:needed])])

    def at_strength(log_time: Array) -> Array:
        (above, below), (breaks, holds) = _log_sides(x, log_time), _log_sides(y, log_time)
        return (needed - 1) * above + (size - needed) * below + jnp.stack([holds, breaks])

    holds, breaks = moments.log_mean(y, at_stress, moments.bends(x))
    other_holds, other_breaks = moments.log_mean(x, at_strength, moments.bends(y))
    # A mean over the tighter of the two is the accurate one, for its integrand is the smoother.
    levels = (_hazards_of_rank(needed, size), _hazards_of_rank(1, 1))
    spreads = [jnp.ptp(hazards.log_time_at(z, at)) for z, at in zip((x, y), levels, strict=True)]
    over_stress = spreads[1] <= spreads[0]
    if hazards.may_be_cured(y):  # nothing exceeds an infinite stress
        breaks = jnp.logaddexp(breaks, -hazards.final_hazard(y, _NO_CHANCE))
        over_stress &= ~hazards.is_cured(y)
    if hazards.may_be_cured(x):
        over_stress |= hazards.is_cured(x)
    return jnp.where(over_stress, holds - breaks, other_holds - other_breaks)


@dataclasses.dataclass(frozen=True)
class _Outlasts(Quantity):
    name: str
    pair: str  # the two lines, as the label has them
    lines: tuple[str, str]  # the strength, then the stress
    needed: int
    components: int
    setting: Setting

    def items(self, layout: Layout) -> list[Item]:
        label = Label(self.name + setting_suffix(layout, self.setting), self.pair)
        lines = [position("line", x, layout.lines) for x in self.lines]
        fails = [acting_causes(layout, x) for x in lines]
        if not all(fails):
            return [Item(label, UNIT, Partial(constant, np.inf if fails[1] else -np.inf))]
        units = (layout.unit(x, layout.coded(self.setting)) for x in lines)
        return [Item(label, UNIT, Partial(_logit_holds, self.needed, self.components, *units))]


def fails_first(first: Any, second: Any, *, covariates: Covariates = None) -> Quantity:
    """P(X < Y): the chance that a unit of the line `first` fails before one of `second`.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_two_lines())
        >>> quantity = jl.quantities.fails_first("X", "Y")
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.498])
    """
    lines = line_pair(first, second)
    return _Outlasts("fails_first", " < ".join(lines), lines[::-1], 1, 1, as_setting(covariates))


def stress_strength(
    strength: Any,
    stress: Any,
    *,
    needed: int = 1,
    components: int = 1,
    covariates: Covariates = None,
) -> Quantity:
    """The chance that at least `needed` of `components` strengths exceed one common stress.

    `strength` and `stress` are the labels of two lines.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_two_lines())
        >>> quantity = jl.quantities.stress_strength("X", "Y", needed=1, components=2)
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.669])
    """
    size = checks.whole("components", components, most=100)
    needed = checks.whole("needed", needed, most=size)
    name, lines = f"stress_strength({needed} of {size})", line_pair(strength, stress)
    return _Outlasts(name, " > ".join(lines), lines, needed, size, as_setting(covariates))
