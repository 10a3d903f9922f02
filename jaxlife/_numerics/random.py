"""Counter-based random numbers: SplitMix64 (Steele, Lea and Flood 2014).

A draw is a hash of a 64-bit seed and a position, so it cannot depend on batching or padding. On a
CPU it costs a tenth of JAX's Threefry, which would otherwise take longer than the fit.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import UInt64

from jaxlife._base.errors import InputError, quoted
from jaxlife._numerics import special
from jaxlife._numerics.arrays import Either, namespace

Key = int | Array
Seed = UInt64[Either, "..."]
Seeds = UInt64[Either, " batch"]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(bits: Seed) -> Seed:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def fold(seed: Seed, index: Any) -> Seed:
    """The seed of the stream with this index, or of each of an array of them."""
    position = namespace(index).asarray(index).astype(np.uint64)
    with np.errstate(over="ignore"):
        return _mix(seed + _GOLDEN * (position + np.uint64(1)))


def seed_of(key: Key) -> Seed:
    """The seed for a user's key. The integer n and `jax.random.key(n)` give the same one."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    words = np.asarray(key) if isinstance(key, int | np.generic | np.ndarray | Array) else None
    if words is not None and words.shape == () and words.dtype.kind in "iu":
        words = np.array(divmod(int(words) % 2**64, 2**32), np.uint32)
    if words is None or words.ndim != 1 or words.dtype != np.uint32:
        raise InputError(f"key must be a 64-bit integer or one JAX key, not {quoted(key)}.")
    seed = np.uint64(0)
    for word in words:
        seed = fold(seed, word)
    return seed


def uniform(seed: Seed, index: Any) -> Array:
    """One draw strictly inside (0, 1) for each position in `index`."""
    bits = (fold(seed, index) >> np.uint64(12)) | np.uint64(0x3FF0000000000000)
    return bits.view(np.float64) - (1 - 2.0**-53)


def exponential(seed: Seed, index: Any) -> Array:
    return -special.log(uniform(seed, index))


def jax_key(seed: Seed) -> Array:
    """A JAX key, for libraries that need one."""
    words = jnp.stack([seed >> np.uint64(32), seed & np.uint64(0xFFFFFFFF)], axis=-1)
    return jax.random.wrap_key_data(words.astype(jnp.uint32), impl="threefry2x32")


def generator(seed: Seed) -> np.random.Generator:
    """A NumPy generator, for draws made on the host."""
    return np.random.default_rng(int(seed))
