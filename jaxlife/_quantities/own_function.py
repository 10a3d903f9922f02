"""A quantity from a user's function of the parameters."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife._base.errors import InputError, first_line, quoted
from jaxlife._base.labels import Label
from jaxlife._families.traced import as_range
from jaxlife._model.layout import Layout, Params, Theta
from jaxlife._numerics.transforms import Range
from jaxlife._quantities.target import Item, Quantity
from jaxlife._runtime.traced import Traced, as_floats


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
