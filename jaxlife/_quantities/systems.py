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
from jaxlife._families.law import LOG_NEVER
from jaxlife._families.mixture import mixtures_of
from jaxlife._model import hazards
from jaxlife._model.covariates import Setting, as_setting
from jaxlife._model.form import Unit
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import special
from jaxlife._numerics.transforms import UNIT
from jaxlife._quantities import moments
from jaxlife._quantities.contrasts import line_pair
from jaxlife._quantities.of_line import Covariates, acting_causes, constant, setting_suffix
from jaxlife._quantities.target import Item, Quantity

_NO_CHANCE = 1e4  # minus the log of a chance that is as good as 0


def _log_sides(hazard: Array) -> tuple[Array, Array]:
    """The logs of the chances of lying above the time with this cumulative hazard, and below it."""
    hazard = jnp.where(hazard < _NO_CHANCE, hazard, _NO_CHANCE)
    lift = jnp.where(hazard < 1e-150, 1e130, 1.0)  # without it, second derivatives overflow
    some = hazard > 1e-280
    below = special.log1mexp(jnp.where(some, hazard * lift, 1.0)) - jnp.log(lift)
    return -hazard, jnp.where(some, below, -_NO_CHANCE)


def _logit_holds(needed: int, size: int, strength: Unit, stress: Unit, theta: Theta) -> Array:
    """The system breaks if the stress reaches the strength that is number `needed` from the top.

    A tiny chance is lost in 1 minus the other, so it is the rarer outcome that is integrated.
    """
    x, y = strength.life(theta), stress.life(theta)
    held = np.arange(size + 1)
    ways = np.log([float(math.comb(size, n)) for n in held])

    def system(hazard: Array, holds: Array) -> Array:
        """The log of the chance that it holds, or breaks, where one strength has this hazard."""
        above, below = _log_sides(hazard[..., None])
        logs = ways + held * above + (size - held) * below
        return jax.nn.logsumexp(jnp.where((held >= needed) == holds, logs, -jnp.inf), -1)

    median = hazards.log_time_at(hazards.frozen(y), jnp.array(math.log(2)))
    typical = system(hazards.cumulative_hazard(x, median), jnp.array(True))
    holds = (typical < -math.log(2)) | (median == LOG_NEVER)

    def against(hazard: Array) -> Array:
        """The same for a given strength, at which the stress has this hazard."""
        above, below = _log_sides(hazard)
        return jnp.where(holds, below, above)

    def at_stress(log_time: Array) -> Array:
        return system(hazards.cumulative_hazard(x, log_time), holds)

    def at_strength(log_time: Array) -> Array:
        above, below = _log_sides(hazards.cumulative_hazard(x, log_time))
        rank = math.log(needed) + ways[needed] + (needed - 1) * above + (size - needed) * below
        return rank + against(hazards.cumulative_hazard(y, log_time))

    # Lives of several parts may each have a tight one, and then neither mean is smooth.
    density = 4 if any(len(z) > 1 or mixtures_of(z[0].law.family) for z in (x, y)) else 1
    over_stress = moments.log_mean(y, at_stress, moments.bends(x), density)
    over_strength = moments.log_mean(x, at_strength, moments.bends(y), density)
    last_x, last_y = (hazards.final_hazard(life, _NO_CHANCE) for life in (x, y))
    if hazards.may_be_cured(y):  # nothing exceeds an infinite stress
        over_stress = jnp.logaddexp(over_stress, jnp.where(holds, -_NO_CHANCE, -last_y))
    if hazards.may_be_cured(x):
        endless = system(last_x, jnp.array(True)) + against(last_y)
        over_strength = jnp.logaddexp(over_strength, endless)
    # A mean over the wider of the two has a cliff in it, which its two estimates show.
    errors = [jnp.nan_to_num(jnp.ptp(z), nan=jnp.inf) for z in (over_stress, over_strength)]
    rarer = jnp.where(errors[0] <= errors[1], over_stress[0], over_strength[0])
    return jnp.where(holds, 1, -1) * (rarer - special.log1mexp(-rarer))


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
