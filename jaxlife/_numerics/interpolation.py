"""A function that is slow to evaluate, as polynomial pieces that know where they are right."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlife._numerics.arrays import stored

PIECES, TERMS, _WIDTH = 56, 12, 0.4
_POINTS = -np.cos(np.linspace(0, np.pi, TERMS))  # Chebyshev's, with both ends
GRID = _WIDTH * (np.arange(PIECES)[:, None] + (_POINTS + 1) / 2)
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, TERMS - 1)).T

Pieces = Float[Array, "pieces terms"]


def interpolate(values: Float[Array, "pieces terms"]) -> Pieces:
    """From the values on `GRID`. A piece whose last terms matter, as at a kink, is NaN."""
    series = (values[..., None] * _TO_CHEBYSHEV).sum(1)
    return jnp.where(jnp.abs(series[:, -2:]).sum(1, keepdims=True) < 1e-11, series, jnp.nan)


def evaluate(pieces: Pieces, x: Array) -> Array:
    """By Clenshaw's rule, to about 1e-13. It is NaN outside the grid."""
    place = x / _WIDTH
    inside = (place >= 0) & (place < PIECES)
    piece = jnp.floor(jnp.where(inside, place, 0.0))
    series = pieces.at[piece.astype(jnp.int32)].get(mode="clip", wrap_negative_indices=False)
    twice, last, before = 4 * (place - piece) - 2, series[..., -1], jnp.zeros(())
    for term in range(TERMS - 2, 0, -1):
        last, before = twice * last + (series[..., term] - before), last
    return stored(jnp.where(inside, twice / 2 * last + (series[..., 0] - before), jnp.nan))
