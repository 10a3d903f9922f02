"""What an interval is for: the parameters, or quantities derived from them."""

import abc
import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import Label
from jaxlife._model.covariates import Setting
from jaxlife._model.layout import Layout, Theta
from jaxlife._numerics import derivatives, transforms
from jaxlife._numerics.arrays import namespace
from jaxlife._numerics.transforms import Range
from jaxlife._runtime import batches, keys, loops
from jaxlife._runtime.programs import run

Thetas = Float[np.ndarray, "*batch parameters"]
Values = Float[np.ndarray, "*batch numbers"]
_NUMBERS = 64  # that a quantity holds at a time, roughly


class Item(NamedTuple):
    """One number of a quantity."""

    label: Label
    range: Range
    linked: Callable[[Theta], Array]  # a `Partial`, whose times, shares and settings are data


class Quantity(abc.ABC):
    """A function of a model's parameters. Make one with `jl.quantities`."""

    @abc.abstractmethod
    def items(self, layout: Layout) -> list[Item]: ...

    def conditions(self) -> list[tuple[Setting, tuple[float, ...]]]:
        """The covariates at which it is asked for, each with the shares of any quantiles."""
        return []


Of = Quantity | Sequence[Quantity] | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Target:
    """Some numbers, each *linked*: mapped from its range to the real line."""

    layout: Layout
    items: tuple[Callable[[Theta], Array], ...] | None  # None for the parameters
    labels: tuple[Label, ...] = dataclasses.field(metadata={"static": True})
    ranges: tuple[Range, ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, layout: Layout, of: Of = None) -> "Target":
        if of is None:
            return cls(layout, None, tuple(layout.labels), tuple(layout.ranges))
        quantities = tuple(of) if isinstance(of, list | tuple) else (of,)
        if not quantities or not all(isinstance(quantity, Quantity) for quantity in quantities):
            raise InputError(
                f"Expected quantities from jl.quantities, not {quoted(of)}. Wrap your own function "
                "in jl.quantities.function."
            )
        labels, ranges, items = zip(*(x for q in quantities for x in q.items(layout)), strict=True)
        for label, count in collections.Counter(labels).most_common(1):
            if count > 1:
                raise InputError(
                    f"{label} is asked for twice. Drop one, or give each of your functions its "
                    "own name=."
                )
        return cls(layout, items, labels, ranges)

    @property
    def key(self) -> str:
        """Equal for targets that give the same numbers."""
        return keys.digest(jax.tree.flatten(self))

    @property
    def kind(self) -> str:
        """The heading of a table's first column."""
        return "parameter" if self.items is None else "quantity"

    def parts(self) -> list["Target"]:
        """As kernels take it: without labels, and one quantity at a time, to share programs."""
        if self.items is None:
            return [dataclasses.replace(self, labels=())]
        return [
            Target(self.layout, (x,), (), (kind,))
            for x, kind in zip(self.items, self.ranges, strict=True)
        ]

    def linked(self, theta: Theta) -> Float[Array, " numbers"]:
        """In a kernel."""
        if self.items is None:
            return self.layout.reported(theta)
        return jnp.stack([item(theta) for item in self.items])

    def natural(self, linked: Any) -> Any:
        return transforms.each("constrain", self.ranges, linked)

    def natural_se(self, linked: Values, se: Values) -> Values:
        """The delta method, from the linked scale."""
        with np.errstate(all="ignore"):
            return se * namespace(linked).exp(transforms.each("log_slope", self.ranges, linked))

    def shaped(self, values: Values, fixed: float | None = None) -> Any:
        """Values as users get them: like `params`, or as they are for quantities."""
        return self.layout.unflatten(values, fixed) if self.items is None else values

    def values(self, theta: Thetas) -> Values:
        """On the linked scale."""
        return self.layout.reported(theta) if self.items is None else self._each(_value, theta)[0]

    def linearised(
        self, theta: Thetas, second_order: bool = False, count: Any = None
    ) -> tuple[Values, np.ndarray]:
        """The same, with their Jacobian. A profile has the `second_order` program anyway.

        In a kernel, only the first `count` of a batch are wanted.
        """
        if self.items is None:
            jacobian = self.layout.reported(np.eye(size := theta.shape[-1]), 0.0).T
            return self.values(theta), namespace(theta).broadcast_to(jacobian, (*theta.shape, size))
        if count is not None:
            tile = jax.vmap(functools.partial(_with_gradient, self.linked))
            return loops.map_tiles(tile, theta, count, loops.width(_NUMBERS))  # type: ignore[return-value]
        return self._each(derivatives.dense if second_order else _with_gradient, theta)[:2]

    def se(self, linked: Values, jacobian: np.ndarray, covariance: np.ndarray) -> Values:
        xp = namespace(linked)
        with np.errstate(all="ignore"):
            if self.items is None:
                variance = xp.diagonal(self.layout.reported_covariance(covariance), 0, -2, -1)
            else:
                if self.layout.dropped:
                    read = self.layout.is_read()
                    covariance = xp.where(read & read[:, None], covariance, 0.0)
                variance = ((jacobian @ covariance) * jacobian).sum(-1)
            return xp.where(xp.isfinite(linked), xp.sqrt(variance), np.nan)

    def with_se(
        self, theta: Thetas, covariance: np.ndarray, count: Any = None
    ) -> tuple[Values, Values]:
        """Linked values and their standard errors, from the covariance of theta."""
        linked, jacobian = self.linearised(theta, count=count)
        return linked, self.se(linked, jacobian, covariance)

    def _each(self, kernel: Callable, theta: Thetas) -> Any:
        flat, axis = theta.reshape(math.prod(theta.shape[:-1]), theta.shape[-1]), theta.ndim - 1

        def of_item(item: Callable) -> list[np.ndarray]:
            if theta.ndim == 1:
                return list(run(kernel, item, theta))
            over = (flat if len(flat) else np.zeros((1, flat.shape[1])),)
            found = batches.each(kernel, item, over=over, numbers=_NUMBERS, quick=False)
            return [x[: len(flat)].reshape(theta.shape[:-1] + x.shape[1:]) for x in found]

        parts = [np.stack(x, axis) for x in zip(*map(of_item, self.items or ()), strict=True)]
        unknown = np.isnan(theta[..., self.layout.is_read()] if self.layout.dropped else theta)
        for part in parts:
            part[unknown.any(-1)] = np.nan  # a search for a root would make a number of it
        return parts


def _value(item: Callable, theta: Theta) -> tuple[Array]:
    return (item(theta),)


def _with_gradient(item: Callable, theta: Theta) -> tuple[Array, Theta]:
    return jax.jacfwd(lambda x: (item(x),) * 2, has_aux=True)(theta)[::-1]
