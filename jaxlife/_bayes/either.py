"""Loops and indexing for code that runs on the host for one posterior, and in a study's kernel.

The first wants an answer at once, so it compiles only the density and the sampler's steps. The
second must leave nothing to the host. `xp` is NumPy on the host, and `jax.numpy` in a kernel.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from jaxlife._numerics import special
from jaxlife._numerics.arrays import Either, namespace

T = TypeVar("T")


def scan(xp: ModuleType, step: Callable[[T, Any], tuple[T, Any]], state: T, items: Any) -> Any:
    """The stacked results of `lax.scan`, over an array or a tuple of arrays."""
    if xp is not np:
        return lax.scan(step, state, items)[1]
    results = []
    for item in zip(*items, strict=True) if isinstance(items, tuple) else items:
        state, result = step(state, item)
        results.append(result)
    return jax.tree.map(lambda *each: np.array(each), *results)


def each(xp: ModuleType, function: Callable[[Any], T], items: Any) -> T:
    return scan(xp, lambda _, item: (None, function(item)), None, items)


def repeat(xp: ModuleType, condition: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
    if xp is not np:
        return lax.while_loop(condition, step, state)
    while condition(state):
        state = step(state)
    return state


def elementary(values: Either) -> ModuleType:
    """Where to take log, log1p and expm1 from."""
    return np if namespace(values) is np else special


def log_gamma(values: Either) -> Either:
    if namespace(values) is not np:
        return lax.lgamma(values)
    from scipy.special import gammaln

    return gammaln(values)


def _runs(index: np.ndarray) -> list[slice]:
    parts = np.split(index, np.flatnonzero(np.diff(index) != 1) + 1)
    return [slice(x[0], x[-1] + 1) for x in parts] if len(index) else [slice(0)]


def columns(values: Either, index: np.ndarray) -> Either:
    """values[:, index], by slices: on a CPU a gather is a slow loop."""
    if namespace(values) is np:
        return values[:, index]
    return lax.concatenate([values[:, run] for run in _runs(index)], 1)


def with_columns(values: Either, index: np.ndarray, new: Either) -> Either:
    """A copy in which values[:, index] is `new`."""
    if namespace(values, new) is np:
        values = values.copy()
        values[:, index] = new
        return values
    new = jax.numpy.broadcast_to(new, (len(values), len(index), *values.shape[2:]))
    size, parts = values.shape[1], []
    source = np.arange(size)
    source[index] = size + 1 + np.arange(len(index))
    for run in _runs(source):
        is_old = run.start < size
        parts.append(
            values[:, run] if is_old else new[:, run.start - size - 1 : run.stop - size - 1]
        )
    return lax.concatenate(parts, 1)
