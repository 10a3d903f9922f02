"""R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

All take (..., chains, draws) arrays, in NumPy: it sorts thirty times as fast as XLA on a CPU.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife._numerics.monte_carlo import NORMAL

LARGEST_R_HAT = 1.01
LEAST_ESS = 400
HEAVY_TAIL = 0.7  # a Pareto index past which an average is useless (Vehtari et al. 2024)


class Mixing(NamedTuple):
    r_hat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def pooled(draws: np.ndarray) -> np.ndarray:
    return draws.reshape(*draws.shape[:-2], draws.shape[-2] * draws.shape[-1])


def split(draws: np.ndarray) -> np.ndarray:
    """Each half of a chain as a chain of its own; an odd one loses its middle draw."""
    half = draws.shape[-1] // 2
    if draws.shape[-1] % 2:
        draws = np.delete(draws, half, -1)
    return draws.reshape(*draws.shape[:-2], 2 * draws.shape[-2], half)


@functools.lru_cache(maxsize=4)
def _scores(count: int) -> np.ndarray:
    """Blom's normal scores at the ranks 1, 1.5, 2, ... count."""
    levels = (np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)
    return np.fromiter(map(NORMAL.inv_cdf, levels.tolist()), float)


def _normalised(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal scores of the draws' ranks, with ties at their mean rank; and the draws sorted.

    Each draw carries its position in its last bits, since a sort is four times as fast as an
    argsort. Draws that differ only in those bits count as tied.
    """
    flat = np.ascontiguousarray(pooled(draws))
    count = flat.shape[-1]
    spare = (count - 1).bit_length()
    bits = flat.view(np.int64).reshape(-1, count)
    keys = np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)  # in the order of the floats
    keys &= -1 << spare
    keys |= np.arange(count)
    keys.sort()
    order = keys & ((1 << spare) - 1)
    order += np.arange(0, flat.size, count)[:, None]
    keys = keys.ravel() >> spare
    is_new = np.r_[True, keys[1:] != keys[:-1], True]
    is_new[::count] = True
    edges = np.flatnonzero(is_new)
    lengths = np.diff(edges)
    first = np.tile(np.arange(-1, 2 * count - 1, 2, dtype=np.int32), len(bits))[edges[:-1]]
    scores = np.empty(flat.size)
    scores[order.ravel()] = np.repeat(_scores(count).take(first + lengths), lengths)
    return scores.reshape(draws.shape), flat.take(order).reshape(flat.shape)


def _r_hat(halves: np.ndarray) -> np.ndarray:
    """For normal scores, whose mean is too small to cancel against their squares."""
    length, means = halves.shape[-1], halves.mean(-1)
    within = (np.vecdot(halves, halves) - length * means**2).mean(-1) / (length - 1)
    return np.sqrt((length - 1) / length + means.var(-1, ddof=1) / np.maximum(within, 0))


def _effective(halves: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence, on autocorrelations pooled over the chains."""
    chains, length = halves.shape[-2:]
    means = halves.mean(-1)
    centred = (halves - means[..., None]).reshape(-1, chains, length)
    between = means.var(-1, ddof=1).reshape(-1, 1)
    # A chain that mixes well is settled within a few lags, which cost less than a transform.
    lags = range(min(length, 10))
    products = [np.vecdot(centred[..., lag:], centred[..., : length - lag]).sum(-1) for lag in lags]
    time, settled = _correlation_time(np.stack(products, -1) / chains, between, length)
    if not settled.all():
        size = 1 << (2 * length - 1).bit_length()
        spectrum = np.fft.rfft(centred[~settled], size)
        sums = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), size)[:, :length]
        time[~settled] = _correlation_time(sums, between[~settled], length)[0]
    total = chains * length
    return total / np.maximum(time, 1 / np.log10(total)).reshape(means.shape[:-1])


def _correlation_time(
    sums: np.ndarray, between: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """From (n, lags) sums of products: the time, and whether the sequence ended in those lags."""
    variance = sums[:, :1] / length + between
    rho = 1 - (sums[:, :1] / (length - 1) - sums / length) / variance
    rho[:, 0] = 1
    count = min(rho.shape[1] // 2, (length - 1) // 2)
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    ended = ~(pairs > 0)
    last = np.where(ended.any(1), ended.argmax(1), count - 1)
    kept = np.where(np.arange(count) < last[:, None], np.minimum.accumulate(pairs, 1), 0)
    time = 2 * kept.sum(1) - 1 + np.maximum(rho[np.arange(len(rho)), 2 * last], 0)
    return np.where(variance[:, 0] == 0, 1.0, time), ended.any(1)


def effective_size(draws: np.ndarray) -> np.ndarray:
    """The effective sample size for the mean of these values."""
    with np.errstate(all="ignore"):
        return _effective(split(np.asarray(draws, float)))


def quantile(ordered: np.ndarray, level: float | np.ndarray) -> np.ndarray:
    """Of values sorted along the last axis, at a level that broadcasts against the other axes."""
    count = ordered.shape[-1]
    rank = np.minimum(np.maximum(level, 0), 1) * (count - 1)
    below = np.fmin(rank, count - 2).astype(int)
    at = below + np.arange(0, ordered.size, count).reshape(ordered.shape[:-1])
    low, high = ordered.take(at), ordered.take(at + 1)
    with np.errstate(invalid="ignore"):
        value = np.where((low == high) | (rank == below), low, low + (rank - below) * (high - low))
    return np.where(np.isnan(ordered[..., -1]), np.nan, value)


def mixing(draws: np.ndarray) -> Mixing:
    """The rank-normalised, folded, split R-hat, and the bulk and tail effective sample sizes."""
    halves = split(draws)
    with np.errstate(all="ignore"):
        scores, ordered = _normalised(halves)
        low, middle, high = (quantile(ordered, p)[..., None, None] for p in (0.05, 0.5, 0.95))
        folded = _normalised(np.abs(halves - middle))[0]
        tails = (_effective((halves <= edge).astype(float)) for edge in (low, high))
        found = np.maximum(_r_hat(scores), _r_hat(folded)), _effective(scores), np.minimum(*tails)
    broken = np.isnan(ordered[..., [0, -1]]).any(-1)  # a NaN sorts to the end that its sign says
    return Mixing(*(np.where(broken, np.nan, each) for each in found))


def tail_index(logs: np.ndarray) -> np.ndarray:
    """Hill's estimate of the Pareto index of exp(logs), along the last axis.

    The variance of such values is infinite from 0.5 on, and their mean from 1 on.
    """
    count = logs.shape[-1]
    size = int(min(count / 5, 3 * np.sqrt(count)))
    top = np.partition(logs, count - size - 1, axis=-1)[..., count - size - 1 :]
    with np.errstate(invalid="ignore"):
        return top[..., 1:].mean(-1) - top[..., 0]
