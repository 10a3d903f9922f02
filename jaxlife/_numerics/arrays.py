"""Code that runs on NumPy and on JAX arrays alike, and hints for XLA's fusion."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Either: TypeAlias = Any  # a NumPy array on the host, and a JAX array in a kernel
F = TypeVar("F", bound=Callable)


def namespace(*arrays: Any) -> ModuleType:
    """NumPy for host arrays, since each eager JAX operation costs a compilation."""
    for array in arrays:
        if not isinstance(array, np.ndarray | np.generic) and isinstance(array, Array):
            return jnp
    return np


def traced_once(function: F, inline: bool = False) -> F:
    """For a function that a kernel calls many times. It makes no program of its own."""
    return cast(F, jax.jit(function, inline=inline))  # noqa: TID251


def take(tree: Any, index: Any) -> Any:
    """Index every leaf along its first axis."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def permuted(values: Either, index: np.ndarray) -> Either:
    """values[..., index]. Most often the index is in order, and then this costs nothing."""
    in_order = index.ravel().tolist() == list(range(values.shape[-1]))
    return values.reshape(*values.shape[:-1], *index.shape) if in_order else values[..., index]


def concatenate(parts: Any) -> Any:
    """Join pytrees of host arrays along their first axis."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves) if leaves[1:] else leaves[0], *parts)


def row_sum(values: Either) -> Either:
    """Sum over the last axis.

    XLA fuses slices and additions with the work that made the values, but not a reduction.
    """
    size = values.shape[-1]
    parts = next((n for n in (5, 7, 6, 4, 3, 2) if size % (8 * n) == 0 and size >= 16 * n), 1)
    if size in (40, 56):  # a sum of over 32 is taken in two steps, with its terms in memory
        parts = size // 8
    pieces = [values[..., i * size // parts : (i + 1) * size // parts] for i in range(parts)]
    return sum(pieces[1:], pieces[0]).sum(-1)


def apart(values: Any) -> Any:
    """The same arrays, whose making XLA does not fuse with their use."""
    return values if namespace(*jax.tree.leaves(values)) is np else lax.optimization_barrier(values)


def stored(values: Either) -> Either:
    """The same values, which XLA must now keep in memory if several functions read them.

    XLA works a cheap array out again inside each of those, however long the chain, and one that
    grows too long is not vectorised. But it never repeats a division: this divides by a hidden 1.
    """
    return values if namespace(values) is np else values / jnp.where(jnp.isnan(values), 2.0, 1.0)
