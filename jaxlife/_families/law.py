"""A family at given parameter values, as kernels use it: in log time, with the gaps derived."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from jaxlife._base.errors import InputError
from jaxlife._families.family import Family
from jaxlife._numerics import log_domain, special
from jaxlife._numerics.log_domain import Value
from jaxlife._numerics.roots import invert
from jaxlife._numerics.transforms import POSITIVE

_CERTAIN = 1e100  # the cumulative hazard past the end of the support; infinity would give NaNs


@functools.lru_cache(maxsize=512)
def _formula(family: Family, method: str) -> core.ClosedJaxpr:
    def call(first: Array, *values: Array) -> Array:
        parameters = dict(zip(family.parameters, values, strict=True))
        return jnp.asarray(getattr(family, method)(first, **parameters), float).reshape(())

    scalar = jax.ShapeDtypeStruct((), jnp.float64)
    try:
        return jax.make_jaxpr(call)(*[scalar] * (1 + len(family.parameters)))
    except TypeError as error:
        raise InputError(
            f"{family.name}.{method} could not be traced. It must take a number and then "
            f"{', '.join(family.parameters)} by name, return one number, and use jax.numpy "
            f"(jnp.where for a branch) rather than NumPy, math or if. {str(error).splitlines()[0]}"
        ) from error


@functools.lru_cache(maxsize=512)
def multiplier_of(family: Family) -> str | None:
    """The parameter that the family's cumulative hazard is proportional to, if any."""
    if family.multiplier is not None:
        return family.multiplier
    formula = _formula(family, "cumulative_hazard")
    for index, (name, kind) in enumerate(family._ranges().items()):
        if kind == POSITIVE and log_domain.is_proportional_to(formula, index + 1):
            return name
    return None


@dataclasses.dataclass(frozen=True)
class Law:
    """`values` are on the unconstrained scale, and broadcast against the times.

    A multiplier that is left out is 1.
    """

    family: Family
    values: Mapping[str, Any]

    def cumulative_hazard(self, log_time: Array) -> Array:
        if self.family.max_time == math.inf:
            return self._map(_cumulative_hazard, log_time)
        end = math.log(self.family.max_time)
        inside = self._map(_cumulative_hazard, jnp.where(log_time < end, log_time, end - 1))
        return jnp.where(log_time < end, inside, _CERTAIN)

    def log_hazard(self, log_time: Array) -> Array:
        given = hasattr(self.family, "log_hazard")
        return self._map(_log_hazard if given else derived_log_hazard, log_time)

    def log_time(self, hazard: Array) -> Array:
        """The log of the time at which the cumulative hazard reaches `hazard`."""
        if hasattr(self.family, "inverse_cumulative_hazard"):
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

    def _call(self, method: str, first: Value) -> Value:
        arguments = [first]
        for name, kind in self.family._ranges().items():
            free = self.values.get(name, jnp.zeros(()))
            positive = kind == POSITIVE
            arguments.append(log_domain.from_log(free) if positive else Value(kind.constrain(free)))
        return log_domain.evaluate(_formula(self.family, method), arguments)[0]


def _cumulative_hazard(law: Law, log_time: Array) -> Array:
    return law._call("cumulative_hazard", log_domain.from_log(log_time)).plain


def _log_hazard(law: Law, log_time: Array) -> Array:
    return law._call("log_hazard", log_domain.from_log(log_time)).plain


def derived_log_hazard(law: Law, log_time: Array) -> Array:
    slope = jax.jvp(lambda x: _cumulative_hazard(law, x), (log_time,), (jnp.ones(()),))[1]
    none = slope < special.TINY
    return jnp.where(none, -jnp.inf, special.log(jnp.where(none, 1.0, slope)) - log_time)


def _log_time(law: Law, hazard: Array) -> Array:
    return law._call("inverse_cumulative_hazard", log_domain.positive(hazard)).log()
