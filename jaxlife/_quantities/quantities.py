"""What a test is run to learn: reliability, life, incidence, and how lines compare.

Each constructor gives a number for every line, unless `line` picks one. A model with covariates
needs their values in `covariates`.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxlife._base import checks
from jaxlife._base.errors import InputError, first_line, quoted
from jaxlife._base.labels import Label, Labels, as_label, position
from jaxlife._families.law import Time
from jaxlife._families.traced import as_range
from jaxlife._model import hazards
from jaxlife._model.covariates import Setting, as_setting, setting_words
from jaxlife._model.form import Unit
from jaxlife._model.hazards import Life
from jaxlife._model.layout import Layout, Params, Theta
from jaxlife._model.shares import Interval, log_cause_shares
from jaxlife._numerics import special
from jaxlife._numerics.transforms import POSITIVE, REAL, UNIT, Range
from jaxlife._quantities import moments
from jaxlife._quantities.systems import logit_system
from jaxlife._quantities.target import Item, Quantity
from jaxlife._runtime.traced import Traced, as_floats

Numbers = float | Sequence[float]
Covariates = Mapping[str, float | str] | None
_AT_ZERO_HAZARD = {
    **dict.fromkeys(("hazard", "incidence", "cause_probability"), -np.inf),
    **dict.fromkeys(("reliability", "quantile", "mean_life", "mean_residual_life"), np.inf),
    "standard_deviation": np.nan,
}


def _where(layout: Layout, setting: Setting) -> str:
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
class _OfLine(Quantity):
    name: str
    linked: Callable[..., Array]
    range: Range
    points: tuple[Any, ...]  # times, shares or (time, age) pairs; (None,) where it takes none
    line: str | None
    cause: str | None
    setting: Setting
    each_cause: bool = False  # a number for each cause, among the others; not for one alone

    def items(self, layout: Layout) -> list[Item]:
        where = _where(layout, self.setting)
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
        acting = _acting(layout, line)
        if not acting or not (cause is None or cause in acting):
            undefined = self.each_cause and point is None and not acting
            return Partial(_constant, np.nan if undefined else _AT_ZERO_HAZARD[self.name])
        unit = layout.unit(line, layout.coded(self.setting))
        place = None if cause is None else acting.index(cause)
        return Partial(_of_unit, self.linked, unit, point, place, self.each_cause)


def _argument(point: Any) -> str:
    if isinstance(point, tuple):
        return f"({point[0]:.10g} | {point[1]:.10g})"
    return "" if point is None else f"({point:.10g})"


def _acting(layout: Layout, line: int) -> list[int]:
    """The causes of a line, without those whose hazard is estimated as 0."""
    return [cause for cause in range(len(layout.causes)) if (line, cause) not in layout.dropped]


def _constant(value: Array, theta: Theta) -> Array:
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
    return _OfLine(name, linked, kind, points, line, cause, as_setting(where[2]), each_cause)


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


@dataclasses.dataclass(frozen=True)
class _Contrast(Quantity):
    quantity: _OfLine
    lines: tuple[str, str]
    ratio: bool

    def conditions(self) -> list[tuple[Setting, tuple[float, ...]]]:
        return self.quantity.conditions()

    def items(self, layout: Layout) -> list[Item]:
        first, second = (
            dataclasses.replace(self.quantity, line=line).items(layout) for line in self.lines
        )
        kind = POSITIVE if self.ratio else Range(-1, 1) if self.quantity.range == UNIT else REAL
        word, sign = ("ratio", "/") if self.ratio else ("difference", "-")
        pair = f"{self.lines[0]} {sign} {self.lines[1]}"
        return [
            Item(
                Label(f"{word} of {a.label.name}", pair, a.label.cause),
                kind,
                Partial(_contrasted, self.ratio, kind, a.range, a.linked, b.linked),
            )
            for a, b in zip(first, second, strict=True)
        ]


def _contrasted(
    ratio: bool, kind: Range, own: Range, first: Any, second: Any, theta: Theta
) -> Array:
    x, y = first(theta), second(theta)
    if not ratio:
        return kind.unconstrain(own.constrain(x) - own.constrain(y))
    return special.softplus(-y) - special.softplus(-x) if own == UNIT else x - y


def _pair(first: Any, second: Any) -> tuple[str, str]:
    if as_label(first) == as_label(second):
        raise InputError(f"Compare two different lines, not {quoted(first)} with itself.")
    return as_label(first), as_label(second)


def _contrast(quantity: Quantity, first: Any, second: Any, ratio: bool) -> Quantity:
    if not isinstance(quantity, _OfLine) or quantity.line is not None:
        raise InputError(
            "A difference or a ratio needs a quantity that each line has, given without line=, "
            "such as jl.quantities.quantile(0.1)."
        )
    return _Contrast(quantity, _pair(first, second), ratio)


def difference(quantity: Quantity, first: Any, second: Any) -> Quantity:
    """The quantity in the line `first` minus the same in the line `second`.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_two_lines())
        >>> quantity = jl.quantities.difference(jl.quantities.mean_life(), "X", "Y")
        >>> fit.estimate(quantity).estimate.round(3)
        array([0.004])
    """
    return _contrast(quantity, first, second, ratio=False)


def ratio(quantity: Quantity, first: Any, second: Any) -> Quantity:
    """The quantity in the line `first` over the same in the line `second`.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.datasets.relief_two_lines())
        >>> quantity = jl.quantities.ratio(jl.quantities.mean_life(), "X", "Y")
        >>> fit.estimate(quantity).estimate.round(3)
        array([1.007])
    """
    return _contrast(quantity, first, second, ratio=True)


@dataclasses.dataclass(frozen=True)
class _Acceleration(Quantity):
    use: Quantity
    test: Quantity

    def conditions(self) -> list[tuple[Setting, tuple[float, ...]]]:
        return [(setting, ()) for setting, _ in self.use.conditions()]

    def items(self, layout: Layout) -> list[Item]:
        return [
            Item(
                a.label._replace(name=f"acceleration_factor{_between(a.label, b.label)}"),
                POSITIVE,
                Partial(_contrasted, True, POSITIVE, POSITIVE, a.linked, b.linked),
            )
            for a, b in zip(self.use.items(layout), self.test.items(layout), strict=True)
        ]


def _between(use: Label, test: Label) -> str:
    """From the names of two quantiles: the share, and the two settings."""
    return f"{test.name.removeprefix('quantile')} against {use.name.partition(' at ')[2]}"


def acceleration_factor(
    use: Mapping[str, float | str],
    test: Mapping[str, float | str],
    *,
    p: Numbers = 0.5,
    line: Any = None,
    cause: Any = None,
) -> Quantity:
    """How many times longer life is under the covariates `use` than under those of the `test`.

    It is the ratio of the times by which a share p has failed. Where the covariates act only on a
    scale of time, every p gives the same factor.

    Examples:
        >>> rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20]}
        >>> model = jl.Model("exponential", log_linear={"rate": "volts"})
        >>> fit = jl.fit(model, jl.read(rows, covariates=["volts"]))
        >>> quantity = jl.quantities.acceleration_factor({"volts": 10}, {"volts": 20})
        >>> fit.estimate(quantity).estimate.round(3)
        array([4.])
    """
    if not (as_setting(use) and as_setting(test)):
        raise InputError("use and test must each give the covariates, as in {'volts': 10}.")
    return _Acceleration(*(quantile(p, line=line, cause=cause, covariates=x) for x in (use, test)))


@dataclasses.dataclass(frozen=True)
class _FailsFirst(Quantity):
    lines: tuple[str, str]
    setting: Setting

    def items(self, layout: Layout) -> list[Item]:
        name, setting = "fails_first" + _where(layout, self.setting), layout.coded(self.setting)
        lines = [position("line", x, layout.lines) for x in self.lines]
        label, fails = (
            Label(name, " < ".join(self.lines)),
            [bool(_acting(layout, x)) for x in lines],
        )
        if not all(fails):
            return [Item(label, UNIT, Partial(_constant, np.inf if fails[0] else -np.inf))]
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
    return _FailsFirst(_pair(first, second), as_setting(covariates))


@dataclasses.dataclass(frozen=True)
class _StressStrength(Quantity):
    lines: tuple[str, str]
    needed: int
    components: int
    setting: Setting

    def items(self, layout: Layout) -> list[Item]:
        name = f"stress_strength({self.needed} of {self.components})" + _where(layout, self.setting)
        lines = [position("line", x, layout.lines) for x in self.lines]
        label, fails = Label(name, " > ".join(self.lines)), [_acting(layout, x) for x in lines]
        if not all(fails):
            return [Item(label, UNIT, Partial(_constant, -np.inf if fails[0] else np.inf))]
        units = (layout.unit(x, layout.coded(self.setting)) for x in lines)
        return [Item(label, UNIT, Partial(logit_system, self.needed, self.components, *units))]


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
    return _StressStrength(_pair(strength, stress), needed, size, as_setting(covariates))


@dataclasses.dataclass(frozen=True)
class OwnFunction(Quantity):
    function: Callable[[Params], Any]
    name: str
    range: Range

    def items(self, layout: Layout) -> list[Item]:
        example = layout.params(np.zeros(layout.size))
        try:
            traced = Traced(functools.partial(as_floats, self.function), example)
        except InputError:
            raise
        except (TypeError, ValueError, LookupError) as error:
            raise InputError(
                f"The quantity {quoted(self.name)} could not be traced. It must take the "
                "parameters, shaped as fit.params, return numbers, and use jax.numpy (jnp.where "
                f"for a branch) rather than NumPy, math or if. {first_line(error)}"
            ) from error
        if not traced.result.size:
            raise InputError(f"The quantity {quoted(self.name)} must return at least one number.")
        return [
            Item(
                Label(self.name + (str(list(at)).replace(" ", "") if at else "")),
                self.range,
                Partial(_own, traced, layout, self.range, np.int64(number)),
            )
            for number, at in enumerate(np.ndindex(traced.result.shape))
        ]


def _own(function: Traced, layout: Layout, kind: Range, number: Array, theta: Theta) -> Array:
    if layout.dropped:
        theta = jnp.where(layout.is_read(), theta, jnp.nan)
    return kind.unconstrain(function(layout.params(theta)).ravel()[number])


def function(
    function: Callable[[Params], Any], *, name: str | None = None, constraint: Any = "real"
) -> Quantity:
    """Any JAX function of the parameters, which it gets shaped as `fit.params`.

    It returns a scalar or an array. Intervals keep to `constraint`: "real", "positive", "unit"
    for (0, 1), or a pair (lower, upper).

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> quantity = jl.quantities.function(lambda params: 1e6 * params["rate"], name="ppm")
        >>> fit.estimate(quantity).estimate.round(1)
        array([10000.])
    """
    if not callable(function):
        raise InputError(f"Expected a function of the parameters, not {quoted(function)}.")
    label = name or getattr(function, "__name__", "function").replace("<lambda>", "function")
    return OwnFunction(function, label, as_range(label, constraint))
