"""What an interval is for: the parameters, or quantities derived from them."""

import abc
import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife._base.errors import InputError, quoted
from jaxlife._base.labels import Label, Labels
from jaxlife._model.layout import Layout
from jaxlife._numerics import batching, transforms
from jaxlife._numerics.transforms import Range


class Item(NamedTuple):
    """One number of a quantity."""

    label: Label
    range: Range
    linked: Callable[[Array], Array]  # of theta; on the range's unconstrained scale


class Quantity(abc.ABC):
    """A function of a model's parameters. Make one with `jl.quantities`."""

    @abc.abstractmethod
    def _items(self, layout: Layout) -> list[Item]: ...


Of = Quantity | Sequence[Quantity] | None


@dataclasses.dataclass(frozen=True)
class Target:
    """K numbers, each *linked*: mapped from its range to the real line. Static in kernels."""

    layout: Layout
    quantities: tuple[Quantity, ...] | None  # None for the parameters
    labels: tuple[Label, ...]
    ranges: tuple[Range, ...]
    # Layouts are equal whatever their labels, but a quantity finds its line by the label.
    axes: tuple[Labels, Labels] | None = None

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
        labels, ranges, _ = zip(*_items(layout, quantities), strict=True)
        for label, count in collections.Counter(labels).most_common(1):
            if count > 1:
                raise InputError(
                    f"{label} is asked for twice. Drop one, or give each of your functions its "
                    "own name=."
                )
        return cls(layout, quantities, labels, ranges, (layout.lines, layout.causes))

    @property
    def kind(self) -> str:
        """The heading of a table's first column."""
        return "parameter" if self.quantities is None else "quantity"

    def linked(self, theta: Array) -> Array:
        """(K,), as a pure function of one theta."""
        if self.quantities is None:
            return theta
        return jnp.stack([item.linked(theta) for item in _items(self.layout, self.quantities)])

    def natural(self, linked: Any) -> Any:
        return transforms.each("constrain", self.ranges, linked)

    def natural_se(self, linked: np.ndarray, se: np.ndarray) -> np.ndarray:
        """The delta method, from the linked scale."""
        with np.errstate(all="ignore"):
            return se * np.exp(transforms.each("log_slope", self.ranges, linked))

    def shaped(self, values: np.ndarray, fixed: float | None = None) -> Any:
        """(..., K) values as users get them: like `params`, or as they are for quantities."""
        return self.layout.unflatten(values, fixed) if self.quantities is None else values

    def values(self, theta: np.ndarray) -> np.ndarray:
        """(..., K) linked values for (..., P) host thetas."""
        return theta if self.quantities is None else self._many(False, theta)

    def linearised(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, with their (..., K, P) Jacobian."""
        if self.quantities is None:
            return theta, np.broadcast_to(np.eye(theta.shape[-1]), (*theta.shape, theta.shape[-1]))
        return self._many(True, theta)

    def with_se(self, theta: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Linked values and their standard errors, from the (..., P, P) covariance of theta."""
        with np.errstate(all="ignore"):
            if self.quantities is None:
                return theta, np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
            linked, jacobian = self.linearised(theta)
            se = np.sqrt(((jacobian @ covariance) * jacobian).sum(-1))
        return linked, np.where(np.isfinite(linked), se, np.nan)

    def _many(self, jacobian: bool, theta: np.ndarray) -> Any:
        flat = theta.reshape(-1, theta.shape[-1])
        padded = flat if len(flat) else np.zeros((1, flat.shape[1]))
        kernel = functools.partial(_evaluate, self, jacobian)
        parts = batching.concatenate(
            batching.call_chunk(kernel, padded[index], (64, 16))
            for index in batching.chunks(len(padded), 1024)
        )

        def finished(x: np.ndarray) -> np.ndarray:
            x = np.array(x[: len(flat)])
            x[np.isnan(flat).any(1)] = np.nan  # a search for a root would make a number of it
            return x.reshape(theta.shape[:-1] + x.shape[1:])

        return jax.tree.map(finished, parts)


def _items(layout: Layout, quantities: Sequence[Quantity]) -> list[Item]:
    return [item for quantity in quantities for item in quantity._items(layout)]


def _evaluate_chunk(target: Target, jacobian: bool, thetas: Array, batches: Array) -> Any:
    def both(theta: Array) -> tuple[Array, Array]:
        return jax.jacfwd(lambda x: (target.linked(x),) * 2, has_aux=True)(theta)[::-1]

    return batching.map_batches(both if jacobian else target.linked, thetas, batches)


_evaluate = batching.compiled(_evaluate_chunk, static=2)
