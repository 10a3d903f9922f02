"""A family at given parameter values, as kernels use it: in log time, with the gaps derived."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxlife._families.traced import DENSITY, TracedFamily
from jaxlife._numerics import branches, log_domain, special, tails
from jaxlife._numerics.arrays import Either, row_sum
from jaxlife._numerics.log_domain import Value
from jaxlife._numerics.roots import invert
from jaxlife._numerics.transforms import POSITIVE

LOG_NEVER = 2e6  # the log time of a failure that never comes; infinity would give NaNs
_CERTAIN = 1e100  # the cumulative hazard past the end of the support, for the same reason
_JUST_BEFORE = -1e-12  # a step in log time, well beyond the rounding of a log


class Time(NamedTuple):
    """Log times, with the times themselves where those were recorded rather than computed.

    exp(log t) is not quite t, which matters to a formula that branches. No built-in one does.
    """

    log: Either
    recorded: Either | None = None

    @classmethod
    def of(cls, time: Either) -> "Time":
        return cls(jnp.log(time), time)

    def moved(self, step: Any) -> "Time":
        """Later by a step in log time."""
        later = None if self.recorded is None else self.recorded * jnp.exp(step)
        return Time(self.log + step, later)

    def where(self, condition: Array, other: "Time") -> "Time":
        return jax.tree.map(lambda x, y: jnp.where(condition, x, y), self, other)


When = Time | Array  # an array holds log times


@dataclasses.dataclass(frozen=True)
class Law:
    """`values` are on the unconstrained scale, and broadcast against the times.

    A multiplier that is left out is 1. `given` has those values that a user gave, as they were.
    """

    family: TracedFamily
    values: Mapping[str, Any]
    given: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def frozen(self) -> "Law":
        """The same, hidden from autodiff."""
        return self.mapped(lax.stop_gradient)

    def mapped(self, function: Callable[[Array], Array]) -> "Law":
        """With a function applied to each of its numbers."""
        return Law(self.family, *jax.tree.map(function, (dict(self.values), dict(self.given))))

    def changes(self) -> list[Array]:
        """The log times at which the stress on it steps, and its hazard jumps."""
        return []

    def cumulative_hazard(self, when: When) -> Array:
        time, end = self._time(when), self.family.max_time
        if self.family.combination:
            return self.family.combination.cumulative_hazard(self, time)
        if end == math.inf:
            return self._map(_cumulative_hazard, time)
        inside = time.log < math.log(end) if time.recorded is None else time.recorded < end
        spare = Time(math.log(end) - 1, None if time.recorded is None else end / math.e)
        return jnp.where(inside, self._map(_cumulative_hazard, time.where(inside, spare)), _CERTAIN)

    def summed_hazard(self, weights: Array, when: When) -> Array:
        """The cumulative hazard, summed over rows with these weights."""
        return row_sum(weights * self.cumulative_hazard(when))

    def log_hazard(self, when: When) -> Array:
        """A user's own is taken only where it is finite, since it may overflow before H does."""
        if self.family.combination:
            return self.family.combination.log_hazard(self, self._time(when))
        if not self.family.has("log_hazard"):
            return self.derived_log_hazard(when)
        stated = self.stated_log_hazard(when)
        if self.family.built_in:
            return stated
        derived = self.derived_log_hazard(when)
        return jnp.where(jnp.isfinite(stated) | jnp.isnan(derived), stated, derived)

    def stated_log_hazard(self, when: When) -> Array:
        return self._map(_log_hazard, self._time(when))

    def derived_log_hazard(self, when: When) -> Array:
        return self._map(_derived_log_hazard, self._time(when))

    def log_density(self, when: When) -> Array:
        return self._map(_log_density, self._time(when))

    def log_time(
        self, hazard: Array, derivatives: bool = True, known: Array | None = None
    ) -> Array:
        """The log of the time at which the cumulative hazard reaches `hazard`, or `LOG_NEVER`.

        A user's own inverse is only a guess, since it may lose a tail that H keeps.
        """
        whole = self.family.combination
        if whole and (found := whole.log_time(self, hazard, derivatives)) is not None:
            return found
        guess = None
        if known is None and self.family.has("inverse_cumulative_hazard"):
            if self.family.built_in:
                return self.stated_log_time(hazard)
            guess = self.frozen().stated_log_time(lax.stop_gradient(hazard))
        shape = jnp.broadcast_shapes(jnp.shape(hazard), *map(jnp.shape, self.values.values()))
        target = jnp.broadcast_to(special.log(hazard), shape)
        never = LOG_NEVER if self.may_level_off() else None
        return invert(
            lambda x: special.log(self.cumulative_hazard(x)),
            target,
            guess,
            never,
            derivatives,
            known,
        )

    def stated_log_time(self, hazard: Array) -> Array:
        return self._map(_log_time, hazard)

    def may_level_off(self) -> bool:
        """Whether some units may never fail."""
        return self.family.levels_off

    def if_sound(self, hazard: Array, value: Array, early: bool = True, late: bool = True) -> Array:
        """NaN in a tail in which the formula has lost its digits."""
        low, high = self.family.sound
        if early and low > 0:
            value = jnp.where(hazard < low, jnp.nan, value)
        return jnp.where(hazard > high, jnp.nan, value) if late and high < math.inf else value

    def _time(self, when: When) -> Time:
        if not isinstance(when, Time):
            return Time(when)
        return Time(when.log) if self.family.built_in else when

    def _map(self, scalar_function: Callable[["Law", Any], Array], first: When) -> Array:
        """Vectorise over what varies, and no more: work on scalar parameters is done once."""
        arguments = (first, dict(self.values), {} if self.family.built_in else dict(self.given))
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(arguments)))
        axes = jax.tree.map(lambda x: 0 if jnp.ndim(x) else None, arguments)

        def function(x: When, *values: Mapping[str, Array]) -> Array:
            return scalar_function(Law(self.family, *values), x)

        for _ in shape:
            function = jax.vmap(function, in_axes=axes)
        return function(
            *jax.tree.map(
                lambda x: jnp.broadcast_to(x, shape) if jnp.ndim(x) else jnp.asarray(x, float),
                arguments,
            )
        )


def _parameters(law: Law) -> list[Value]:
    def value(name: str) -> Value:
        kind, free = law.family.ranges[name], law.values.get(name, jnp.zeros(()))
        plain = law.given[name] if name in law.given else kind.constrain(free)
        return Value(plain, (lambda: free) if kind == POSITIVE else None)

    return list(map(value, law.family.ranges))


def _call(law: Law, method: str, first: Value, exact: bool = False) -> Value:
    formula, arguments = law.family.traced(method).formula, [first, *_parameters(law)]
    owner = None if law.family.built_in else f"{law.family.name}.{method}"
    if method == "cumulative_hazard" and (family := law.family).is_probability:
        samples = [family.ranges[name].constrain(x) for name, x in family.ordinary().items()]
        owner = f"{family.name}.{family.given_by}"
        found = tails.evaluate(formula, arguments, samples, family.max_time, owner, exact).plain
        return Value(jnp.where((found < 0) & (found > -1e-12), 0.0, found))
    return log_domain.evaluate(formula, arguments, owner, exact)[0]


def _at_time(law: Law, method: str, time: Time) -> Array:
    if time.recorded is None:
        return _call(law, method, log_domain.from_log(time.log)).plain
    return _call(law, method, Value(time.recorded, lambda: time.log), exact=True).plain


def _cumulative_hazard(law: Law, time: Time) -> Array:
    return _at_time(law, "cumulative_hazard", time)


def _log_hazard(law: Law, time: Time) -> Array:
    return _at_time(law, "log_hazard", time)


def _log_density(law: Law, time: Time) -> Array:
    if (gamma := law.family.as_gamma()) is not None:
        return gamma.log_density(time.log, _parameters(law), law.family.name)
    return _at_time(law, DENSITY, time)


def _derived_log_hazard(law: Law, time: Time) -> Array:
    """At a kink this is the hazard just before it, under which the unit lived until then."""
    if time.recorded is not None:
        arguments = [time.recorded, *(x.plain for x in _parameters(law))]
        tie = branches.at_kink(law.family.traced("cumulative_hazard").formula, arguments)
        time = time if tie is None else time.moved(jnp.where(tie, _JUST_BEFORE, 0.0))
    step = Time(jnp.ones(()), time.recorded)  # of 1 in log time
    hazard, slope = jax.jvp(lambda x: _cumulative_hazard(law, x), (time,), (step,))
    none = slope < special.TINY
    found = jnp.where(none, -jnp.inf, special.log(jnp.where(none, 1.0, slope)) - time.log)
    return law.if_sound(hazard, found)


def _log_time(law: Law, hazard: Array) -> Array:
    return _call(law, "inverse_cumulative_hazard", log_domain.positive(hazard)).log()
