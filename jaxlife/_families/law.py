"""A family at given parameter values, as kernels use it: in log time, with the gaps derived."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxlife._families.traced import TracedFamily
from jaxlife._numerics import log_domain, special
from jaxlife._numerics.log_domain import Value
from jaxlife._numerics.roots import invert
from jaxlife._numerics.transforms import POSITIVE

_CERTAIN = 1e100  # the cumulative hazard past the end of the support; infinity would give NaNs


@dataclasses.dataclass(frozen=True)
class Law:
    """`values` are on the unconstrained scale, and broadcast against the times.

    A multiplier that is left out is 1.
    """

    family: TracedFamily
    values: Mapping[str, Any]

    def cumulative_hazard(self, log_time: Array) -> Array:
        if self.family.max_time == math.inf:
            return self._map(_cumulative_hazard, log_time)
        end = math.log(self.family.max_time)
        inside = self._map(_cumulative_hazard, jnp.where(log_time < end, log_time, end - 1))
        return jnp.where(log_time < end, inside, _CERTAIN)

    def log_hazard(self, log_time: Array) -> Array:
        if self.family.has("log_hazard"):
            return self._map(_log_hazard, log_time)
        return self.derived_log_hazard(log_time)

    def derived_log_hazard(self, log_time: Array) -> Array:
        return self._map(_derived_log_hazard, log_time)

    def log_time(self, hazard: Array) -> Array:
        """The log of the time at which the cumulative hazard reaches `hazard`."""
        if self.family.has("inverse_cumulative_hazard"):
            return self._map(_log_time, hazard)
        shape = jnp.broadcast_shapes(jnp.shape(hazard), *map(jnp.shape, self.values.values()))
        target = jnp.broadcast_to(special.log(hazard), shape)
        return invert(lambda log_time: special.log(self.cumulative_hazard(log_time)), target)

    def _map(self, scalar_function: Callable[["Law", Array], Array], first: Array) -> Array:
        """Vectorise over what varies, and no more: work on scalar parameters is done once."""
        arguments = (first, dict(self.values))
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(arguments)))
        axes = jax.tree.map(lambda x: 0 if jnp.ndim(x) else None, arguments)

        def function(x: Array, values: Mapping[str, Array]) -> Array:
            return scalar_function(Law(self.family, values), x)

        for _ in shape:
            function = jax.vmap(function, in_axes=axes)
        return function(
            *jax.tree.map(
                lambda x: jnp.broadcast_to(x, shape) if jnp.ndim(x) else jnp.asarray(x, float),
                arguments,
            )
        )


def _call(law: Law, method: str, first: Value) -> Value:
    arguments = [first]
    for name, kind in law.family.ranges.items():
        free = law.values.get(name, jnp.zeros(()))
        positive = kind == POSITIVE
        arguments.append(log_domain.from_log(free) if positive else Value(kind.constrain(free)))
    return log_domain.evaluate(law.family.traced(method).formula, arguments)[0]


def _cumulative_hazard(law: Law, log_time: Array) -> Array:
    return _call(law, "cumulative_hazard", log_domain.from_log(log_time)).plain


def _log_hazard(law: Law, log_time: Array) -> Array:
    return _call(law, "log_hazard", log_domain.from_log(log_time)).plain


def _derived_log_hazard(law: Law, log_time: Array) -> Array:
    slope = jax.jvp(lambda x: _cumulative_hazard(law, x), (log_time,), (jnp.ones(()),))[1]
    none = slope < special.TINY
    return jnp.where(none, -jnp.inf, special.log(jnp.where(none, 1.0, slope)) - log_time)


def _log_time(law: Law, hazard: Array) -> Array:
    return _call(law, "inverse_cumulative_hazard", log_domain.positive(hazard)).log()
