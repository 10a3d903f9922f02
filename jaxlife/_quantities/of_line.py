"""The quantities that each line has: its reliability, its life, and the incidence of its causes.

Each constructor gives a number for every line, unless `line` picks one. A model with covariates
needs their values in `covariates`.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxlife._base import checks
from jaxlife._base.errors import InputError
from jaxlife._base.labels import Label, Labels, as_label, position
from jaxlife._families.law import Time
from jaxlife._model import hazards
from jaxlife._model.covariates import Setting, as_setting, setting_words
from jaxlife._model.form import Unit
from jaxlife._model.hazards import Life
from jaxlife._model.layout import Layout, Theta
from jaxlife._model.shares import Interval, log_cause_shares
from jaxlife._numerics import special
from jaxlife._numerics.transforms import POSITIVE, UNIT, Range
from jaxlife._quantities import moments
from jaxlife._quantities.target import Item, Quantity

Numbers = float | Sequence[float]
Covariates = Mapping[str, float | str] | None
_AT_ZERO_HAZARD = {
    **dict.fromkeys(("hazard", "incidence", "cause_probability"), -np.inf),
    **dict.fromkeys(("reliability", "quantile", "mean_life", "mean_residual_life"), np.inf),
    "standard_deviation": np.nan,
}


def setting_suffix(layout: Layout, setting: Setting) -> str:
    """The covariates as they appear in a name, once it is known that they suit the model."""
    layout.check_setting(setting)
    return "".join(f" at {name}={words}" for name, words in setting_words(setting).items())


def _positions(kind: str, label: str | None, labels: Labels) -> list[int]:
    return list(range(len(labels))) if label is None else [position(kind, label, labels)]


def _logit_survival(life: Life, time: float) -> Array:
    return -special.log_expm1(hazards.cumulative_hazard(life, Time.of(time)))


def _logit_survival_from(life: Life, times: tuple[float, float]) -> Array:
    later, earlier = (hazards.cumulative_hazard(life, Time.of(time)) for time in times)
    return -special.log_expm1(later - earlier)


def _log_hazard(life: Life, time: float) -> Array:
    return special.log_sum_exp(hazards.log_hazards(life, Time.of(time)))


def _log_quantile(life: Life, share: float) -> Array:
    return hazards.log_time_at(life, -jnp.log1p(-share))


def _log_mean(life: Life, _: None) -> Array:
    return moments.log_moment(life, 1.0)


def _log_deviation(life: Life, _: None) -> Array:
    return moments.log_variance(life) / 2


def _logit_incidence(life: Life, time: float | None, cause: int) -> Array:
    if time is None:
        hazard = hazards.final_hazard(life, 700.0)
    else:
        hazard = hazards.cumulative_hazard(life, Time.of(time))
    gap = jnp.minimum(hazard, 700.0)[None]
    end = Time(
        hazards.log_time_at(hazards.frozen(life), lax.stop_gradient(jnp.maximum(gap, 1e-290)))
    )
    shares = log_cause_shares(
        life, Interval(end, end, jnp.zeros(1, bool), jnp.ones(())), jnp.zeros(1), gap
    )
    logs = [jnp.reshape(share, ()) + special.log1mexp(hazard) for share in shares]
    return logs.pop(cause) - special.log_sum_exp([*logs, -hazard])


@dataclasses.dataclass(frozen=True)
class OfLine(Quantity):
    name: str
    linked: Callable[..., Array]
    range: Range
    points: tuple[Any, ...]  # times, shares or (time, age) pairs; (None,) where it takes none
    line: str | None
    cause: str | None
    setting: Setting
    each_cause: bool = False  # a number for each cause, among the others; not for one alone

    def items(self, layout: Layout) -> list[Item]:
        where = setting_suffix(layout, self.setting)
        causes: Sequence[int | None] = _positions("cause", self.cause, layout.causes)
        if self.cause is None and not self.each_cause:
            causes = [None]
        return [
            Item(
                Label(
                    self.name + _argument(point) + where,
                    layout.lines[line],
                    None if cause is None else layout.causes[cause],
                ),
                self.range,
                self._linked(layout, line, cause, point),
            )
            for point, line, cause in itertools.product(
                self.points, _positions("line", self.line, layout.lines), causes
            )
        ]

    def conditions(self) -> list[tuple[Setting, tuple[float, ...]]]:
        return [(self.setting, self.points if self.linked is _log_quantile else ())]

    def _linked(self, layout: Layout, line: int, cause: int | None, point: Any) -> Callable:
        acting = acting_causes(layout, line)
        if not acting or not (cause is None or cause in acting):
            undefined = self.each_cause and point is None and not acting
            return Partial(constant, np.nan if undefined else _AT_ZERO_HAZARD[self.name])
        unit = layout.unit(line, layout.coded(self.setting))
        place = None if cause is None else acting.index(cause)
        return Partial(_of_unit, self.linked, unit, point, place, self.each_cause)


def _argument(point: Any) -> str:
    if isinstance(point, tuple):
        return f"({point[0]:.10g} | {point[1]:.10g})"
    return "" if point is None else f"({point:.10g})"


def acting_causes(layout: Layout, line: int) -> list[int]:
    """The causes of a line, without those whose hazard is estimated as 0."""
    return [cause for cause in range(len(layout.causes)) if (line, cause) not in layout.dropped]


def constant(value: Array, theta: Theta) -> Array:
    return value


def _of_unit(
    linked: Callable, unit: Unit, point: Any, cause: Any, each: bool, theta: Theta
) -> Array:
    life = unit.life(theta)
    if each:
        return linked(life, point, cause)
    return linked(life if cause is None else hazards.only_cause(life, cause), point)


def excess_over(number: Any, goal: float) -> Callable[[Theta], Array]:
    """A function of theta with the sign of a linked number less a goal, and so the same zeros.

    A quantile may need a search for a root, but the hazard reached at the goal never does.
    """
    if number.func is _of_unit and number.args[0] is _log_quantile:
        _, unit, share, *rest = number.args
        return Partial(_of_unit, _hazard_to_spare, unit, (share, goal), *rest)
    return Partial(_less, number, goal)


def _less(number: Callable[[Theta], Array], goal: Array, theta: Theta) -> Array:
    return number(theta) - goal


def _hazard_to_spare(life: Life, point: tuple[float, Array]) -> Array:
    share, log_time = point
    return jnp.log(-jnp.log1p(-share)) - jnp.log(hazards.cumulative_hazard(life, log_time))


def _of_line(
    name: str,
    linked: Callable[..., Array],
    kind: Range,
    points: tuple[Any, ...],
    where: tuple[Any, Any, Covariates],
    each_cause: bool = False,
) -> Quantity:
    line, cause = (None if label is None else as_label(label) for label in where[:2])
    return OfLine(name, linked, kind, points, line, cause, as_setting(where[2]), each_cause)


def _points(name: str, values: Numbers, check: Callable[[str, Any], float]) -> tuple[float, ...]:
    points = tuple(check(name, value) for value in np.ravel(np.asarray(values, object)))
    if not 1 <= len(points) <= 100:
        raise InputError(
            f"Give 1 to 100 values of {name}. For a whole curve, use fit.distribution()."
        )
    return points


def reliability(
    time: Numbers,
    *,
    age: float = 0,
    line: Any = None,
    cause: Any = None,
    covariates: Covariates = None,
) -> Quantity:
    """The chance of living past each time: against all causes, or if only `cause` acted.

    With `age`, it is that of a unit which has lived to that age. Times still count from 0.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> quantity = jl.quantities.reliability([10, 100])
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.905, 0.368])
    """
    times, where = _points("time", time, checks.positive), (line, cause, covariates)
    if (age := checks.number("age", age)) == 0:
        return _of_line("reliability", _logit_survival, UNIT, times, where)
    if not 0 < age < min(times):
        raise InputError(
            f"age must lie between 0 and the time {min(times):g}, not {age:g}. The time counts "
            "from 0, so for a further mission give the age plus its length."
        )
    pairs = tuple((later, age) for later in times)
    return _of_line("reliability", _logit_survival_from, UNIT, pairs, where)


def hazard(
    time: Numbers, *, line: Any = None, cause: Any = None, covariates: Covariates = None
) -> Quantity:
    """The failure rate at each time: of all causes, or of `cause`.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> quantity = jl.quantities.hazard(20)
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.01])
    """
    times = _points("time", time, checks.positive)
    return _of_line("hazard", _log_hazard, POSITIVE, times, (line, cause, covariates))


def quantile(
    p: Numbers, *, line: Any = None, cause: Any = None, covariates: Covariates = None
) -> Quantity:
    """The time by which each share p has failed, or would if only `cause` acted. B10 is p = 0.1.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> quantity = jl.quantities.quantile([0.1, 0.5])
        >>> fit.estimate(quantity).estimate.round(1)
        array([10.5, 69.3])
    """
    shares = _points("p", p, checks.fraction)
    return _of_line("quantile", _log_quantile, POSITIVE, shares, (line, cause, covariates))


def mean_life(*, line: Any = None, cause: Any = None, covariates: Covariates = None) -> Quantity:
    """The mean life, or what it would be if only `cause` acted; infinite if it does not exist.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> quantity = jl.quantities.mean_life()
        >>> fit.estimate(quantity).estimate.round(1)
        array([100.])
    """
    return _of_line("mean_life", _log_mean, POSITIVE, (None,), (line, cause, covariates))


def mean_residual_life(
    age: Numbers, *, line: Any = None, cause: Any = None, covariates: Covariates = None
) -> Quantity:
    """The mean life left to a unit that has lived to each age; infinite if it does not exist.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> quantity = jl.quantities.mean_residual_life(20)
        >>> fit.estimate(quantity).estimate.round(1)
        array([100.])
    """
    ages, where = _points("age", age, checks.positive), (line, cause, covariates)
    return _of_line("mean_residual_life", moments.log_mean_residual, POSITIVE, ages, where)


def standard_deviation(
    *, line: Any = None, cause: Any = None, covariates: Covariates = None
) -> Quantity:
    """The standard deviation of life; infinite if it does not exist.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> quantity = jl.quantities.standard_deviation()
        >>> fit.estimate(quantity).estimate.round(1)
        array([100.])
    """
    where = (line, cause, covariates)
    return _of_line("standard_deviation", _log_deviation, POSITIVE, (None,), where)


def incidence(
    time: Numbers, *, line: Any = None, cause: Any = None, covariates: Covariates = None
) -> Quantity:
    """The chance of failing of each cause by each time, while the other causes act too.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.hoel_mice_two_causes())
        >>> quantity = jl.quantities.incidence(500, line="germ-free")
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.308, 0.266])
    """
    times = _points("time", time, checks.positive)
    return _of_line("incidence", _logit_incidence, UNIT, times, (line, cause, covariates), True)


def cause_probability(
    *, line: Any = None, cause: Any = None, covariates: Covariates = None
) -> Quantity:
    """The chance that each cause is the one that ends a unit's life.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.hoel_mice_two_causes())
        >>> quantity = jl.quantities.cause_probability(line="germ-free")
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.537, 0.463])
    """
    where = (line, cause, covariates)
    return _of_line("cause_probability", _logit_incidence, UNIT, (None,), where, True)
