"""Small symmetric matrices, with any batch axes last."""

import functools
from collections.abc import Callable

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlife._numerics.arrays import Either, namespace

_UNROLLED = 6
_LEAST_PIVOT = 1e-14


def reduce_rows(combine: Callable[[Array, Array], Array], rows: Array) -> Array:
    """Reduce the first axis by a ufunc. Unrolled, a short one fuses with the work around it."""
    if namespace(rows) is not np and len(rows) <= _UNROLLED:
        return functools.reduce(combine, list(rows))
    return combine.reduce(rows, axis=0)  # type: ignore[attr-defined]


def _invert_small(matrix: Either) -> tuple[Either, Either, Either]:
    """Gauss-Jordan sweeps, unrolled, with every pivot made positive."""
    xp, size = namespace(matrix), len(matrix)
    entry = {(i, j): matrix[i, j] for i in range(size) for j in range(i + 1)}

    def at(i: int, j: int) -> Array:
        return entry[max(i, j), min(i, j)]

    least, determinant = 1.0, 1.0
    for k in range(size):
        unit = abs(matrix[k, k]) + 1e-100
        least = xp.minimum(least, at(k, k) / unit)
        pivot = xp.maximum(abs(at(k, k)), unit * _LEAST_PIVOT)
        determinant *= pivot
        reciprocal = 1 / pivot
        column = [at(i, k) * reciprocal for i in range(size)]
        entry = {
            (i, j): (-reciprocal if i == j else column[i + j - k])
            if k in (i, j)
            else at(i, j) - column[i] * at(j, k)
            for i, j in entry
        }
    inverse = xp.array([-at(i, j) for i in range(size) for j in range(size)])
    return inverse.reshape(matrix.shape), least, xp.log(determinant)


def invert_information(matrix: Float[Either, "n n *batch"]) -> tuple[Array, Array, Array]:
    """A positive definite inverse, the least scaled pivot, and the log determinant.

    Negative curvature is reflected, so that the inverse always turns a gradient uphill.
    """
    if len(matrix) <= _UNROLLED:
        return _invert_small(matrix)
    xp = namespace(matrix)
    matrix = xp.moveaxis(matrix, (0, 1), (-2, -1))
    scale = 1 / xp.sqrt(abs(xp.diagonal(matrix, axis1=-2, axis2=-1)) + 1e-100)
    values, vectors = xp.linalg.eigh(
        xp.nan_to_num(matrix * scale[..., None] * scale[..., None, :], posinf=0, neginf=0)
    )
    kept = xp.maximum(abs(values), _LEAST_PIVOT)
    vectors = vectors * scale[..., None]
    inverse = (vectors / kept[..., None, :]) @ vectors.swapaxes(-1, -2)
    least = xp.where(xp.isfinite(matrix).all((-2, -1)), values[..., 0], xp.nan)
    return xp.moveaxis(inverse, (-2, -1), (0, 1)), least, xp.log(kept / scale**2).sum(-1)
