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
from jaxlife._quantities.of_line import (
    Covariates,
    acting_causes,
    constant,
    setting_suffix,
)
from jaxlife._quantities.target import Item, Quantity


def _logit_system(needed: int, size: int, strength: Unit, stress: Unit, theta: Theta) -> Array:
    """It fails if the stress exceeds the strength that is number `needed` from the top."""
    x, y = strength.life(theta), stress.life(theta)

    def logs(life: hazards.Life, log_time: Array) -> tuple[Array, Array]:
        """Of the chances of lying above that, and below it."""
        hazard = hazards.cumulative_hazard(life, log_time)
        hazard = jnp.where(hazard < 1e4, jnp.maximum(hazard, 1e-100), 1e4)
        return -hazard, special.log1mexp(hazard)

    def holds(log_time: Array) -> Array:
        (above, below), held = logs(x, log_time), np.arange(needed, size + 1)[:, None]
        ways = np.log([[float(math.comb(size, n))] for n in range(needed, size + 1)])
        return jax.nn.logsumexp(ways + held * above + (size - held) * below, 0)

    def breaks(log_time: Array) -> Array:
        above, below = logs(x, log_time)
        ways = math.log(size * math.comb(size - 1, needed - 1))
        return ways + (needed - 1) * above + (size - needed) * below + logs(y, log_time)[0]

    # A mean over the tighter of the two is the accurate one, for its integrand is the smoother.
    spreads = [jnp.ptp(hazards.log_time_at(z, jnp.array([0.1, 2.0]))) for z in (x, y)]
    over_stress = spreads[1] * math.sqrt(size) <= spreads[0]
    log = jnp.where(over_stress, moments.log_mean(y, holds), moments.log_mean(x, breaks))
    return jnp.where(over_stress, -1, 1) * special.log_expm1(-log)


@dataclasses.dataclass(frozen=True)
class _FailsFirst(Quantity):
    lines: tuple[str, str]
    setting: Setting

    def items(self, layout: Layout) -> list[Item]:
        name, setting = (
            "fails_first" + setting_suffix(layout, self.setting),
            layout.coded(self.setting),
        )
        lines = [position("line", x, layout.lines) for x in self.lines]
        label, fails = (
            Label(name, " < ".join(self.lines)),
            [bool(acting_causes(layout, x)) for x in lines],
        )
        if not all(fails):
            return [Item(label, UNIT, Partial(constant, np.inf if fails[0] else -np.inf))]
        return [Item(label, UNIT, Partial(_logit_first, *(layout.unit(x, setting) for x in lines)))]


def _logit_first(first: Unit, second: Unit, theta: Theta) -> Array:
    def log_chance(early: Life, late: Life) -> Array:
        def log_survival(log_time: Array) -> Array:
            hazard = hazards.cumulative_hazard(late, log_time)
            return -jnp.where(hazard < 1e4, hazard, 1e4)

        return moments.log_mean(early, log_survival)

    x, y = first.life(theta), second.life(theta)
    # A mean over the tighter life is the accurate one, for its integrand is the smoother.
    spreads = [jnp.ptp(hazards.log_time_at(z, jnp.array([0.1, 2.0]))) for z in (x, y)]
    logits = [-special.log_expm1(-log_chance(*pair)) for pair in ((x, y), (y, x))]
    if not (hazards.may_be_cured(x) or hazards.may_be_cured(y)):
        return jnp.where(spreads[0] <= spreads[1], logits[0], -logits[1])
    # Where units of both lines may never fail, the two chances do not sum to 1.
    cured = [hazards.is_cured(z) for z in (x, y)]
    return jnp.where(~cured[1] & (cured[0] | (spreads[0] > spreads[1])), -logits[1], logits[0])


def fails_first(first: Any, second: Any, *, covariates: Covariates = None) -> Quantity:
    """P(X < Y): the chance that a unit of the line `first` fails before one of `second`.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_two_lines())
        >>> quantity = jl.quantities.fails_first("X", "Y")
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.498])
    """
    return _FailsFirst(line_pair(first, second), as_setting(covariates))


@dataclasses.dataclass(frozen=True)
class _StressStrength(Quantity):
    lines: tuple[str, str]
    needed: int
    components: int
    setting: Setting

    def items(self, layout: Layout) -> list[Item]:
        name = f"stress_strength({self.needed} of {self.components})" + setting_suffix(
            layout, self.setting
        )
        lines = [position("line", x, layout.lines) for x in self.lines]
        label, fails = (
            Label(name, " > ".join(self.lines)),
            [acting_causes(layout, x) for x in lines],
        )
        if not all(fails):
            return [Item(label, UNIT, Partial(constant, -np.inf if fails[0] else np.inf))]
        units = (layout.unit(x, layout.coded(self.setting)) for x in lines)
        return [Item(label, UNIT, Partial(_logit_system, self.needed, self.components, *units))]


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
    return _StressStrength(line_pair(strength, stress), needed, size, as_setting(covariates))
