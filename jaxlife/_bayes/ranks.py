"""The order and the ranks of draws along a last axis, from one sort of integer keys.

A key is a draw with its position in its last bits, since a sort is four times as fast as an
argsort. Draws that differ only in those bits count as tied.
"""

import functools
from collections.abc import Callable

import numpy as np
from jax import lax
from jaxtyping import Float, Int

from jaxlife._numerics.arrays import Either, apart, namespace
from jaxlife._numerics.monte_carlo import NORMAL

Keys = Int[Either, "... draws"]
Draws = Float[Either, "... draws"]
_LEAST, _MOST = np.iinfo(np.int64).min, np.iinfo(np.int64).max
_INSIDE = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def _positions(count: int) -> int:
    """The mask of the bits that hold them."""
    return (1 << (count - 1).bit_length()) - 1


def keys_of(draws: Draws, positions: Either = None) -> Keys:
    """Integers in the order of the draws, with NaN last."""
    xp, count = namespace(draws), draws.shape[-1]
    bits = (np.ascontiguousarray(draws) if xp is np else draws).view(np.int64)
    bits = xp.where(xp.isnan(draws), _MOST, xp.where(bits < 0, _LEAST - bits, bits))
    return bits & ~_positions(count) | (np.arange(count) if positions is None else positions)


def in_order(draws: Draws, keys: Keys) -> Draws:
    order = keys & _positions(keys.shape[-1])
    order += np.arange(0, keys.size, keys.shape[-1]).reshape(*keys.shape[:-1], 1)
    if namespace(draws) is np:
        return draws.take(order)
    # Work that XLA fuses with a gather is not vectorised.
    return apart(draws.ravel().at[apart(order.ravel())].get(**_INSIDE).reshape(keys.shape))


def folded(ordered: Draws, keys: Keys, centre: Either) -> Keys:
    """The sorted keys of the draws' distances from a centre, given their own.

    The distances fall and then rise, so Batcher's bitonic merge sorts them.
    """
    xp, (*others, count) = namespace(keys), keys.shape
    found = keys_of(xp.abs(ordered - centre), keys & _positions(count))
    if xp is np:
        return np.sort(found)

    def merge(_: int, keys: Keys) -> Keys:
        halves = xp.split(keys, 2, -1)
        return xp.stack([xp.minimum(*halves), xp.maximum(*halves)], -1).reshape(keys.shape)

    padding = xp.full((*others, _positions(count) + 1 - count), _MOST)
    stages = _positions(count).bit_length()
    return lax.fori_loop(0, stages, merge, xp.concatenate([found, padding], -1))[..., :count]


@functools.lru_cache(maxsize=4)
def _scores(count: int) -> np.ndarray:
    """Blom's normal scores at the ranks 1, 1.5, 2, ... count."""
    levels = (np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)
    return np.fromiter(map(NORMAL.inv_cdf, levels.tolist()), float)


def normal_scores(keys: Keys) -> Draws:
    """Of the draws' ranks, at their positions, from sorted keys. Ties get their mean rank."""
    xp, count = namespace(keys), keys.shape[-1]
    flat, place = keys.reshape(-1, count), np.arange(count, dtype=np.int32)
    order = ((flat & _positions(count)) + np.arange(0, flat.size, count)[:, None]).ravel()
    differs, yes = (
        (flat[:, 1:] ^ flat[:, :-1]) & ~_positions(count) != 0,
        np.ones((len(flat), 1), bool),
    )
    opens, closes = xp.concatenate([yes, differs], 1), xp.concatenate([differs, yes], 1)
    if xp is np:
        first, last = np.flatnonzero(opens), np.flatnonzero(closes)
        scores, lengths = np.empty(flat.size), last - first + 1
        scores[order] = np.repeat(_scores(count).take(2 * (first % count) + lengths - 1), lengths)
        return scores.reshape(keys.shape)
    lowest = _running(xp.maximum, xp.where(opens, place, 0), ahead=False)
    highest = _running(xp.minimum, xp.where(closes, place, count), ahead=True)
    ranked = xp.asarray(_scores(count)).at[apart((lowest + highest).ravel())].get(**_INSIDE)
    scores = xp.zeros(flat.size).at[order].set(ranked, unique_indices=True, **_INSIDE)
    return scores.reshape(keys.shape)


def _running(combine: Callable, values: Int[Either, "series draws"], ahead: bool) -> Either:
    """The extreme of each value and all before it, or all ahead. `lax.cummax` is not vectorised."""
    reach = _positions(values.shape[1])
    values = apart(
        namespace(values).pad(values, [(0, 0), (0, reach) if ahead else (reach, 0)], "edge")
    )
    for step in 1 << np.arange(reach.bit_length())[::-1]:
        values = apart(combine(values[:, step:], values[:, :-step]))
    return values
