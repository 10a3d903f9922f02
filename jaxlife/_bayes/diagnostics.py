"""R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

All take (..., chains, draws) arrays, on the host or in a kernel.
"""

from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Float

from jaxlife._bayes import ranks
from jaxlife._numerics.arrays import Either, namespace
from jaxlife._runtime import machine

LARGEST_R_HAT = 1.01
LEAST_ESS = 400
HEAVY_TAIL = 0.7  # a Pareto index past which an average is useless (Vehtari et al. 2024)


class Mixing(NamedTuple):
    r_hat: Either
    ess_bulk: Either
    ess_tail: Either


def pooled(draws: Either) -> Either:
    return draws.reshape(*draws.shape[:-2], draws.shape[-2] * draws.shape[-1])


def split(draws: Either) -> Either:
    """Each half of a chain as a chain of its own; an odd one loses its middle draw."""
    half = draws.shape[-1] // 2
    if draws.shape[-1] % 2:
        draws = namespace(draws).concatenate([draws[..., :half], draws[..., half + 1 :]], -1)
    return draws.reshape(*draws.shape[:-2], 2 * draws.shape[-2], half)


def _r_hat(halves: Either) -> Either:
    """For normal scores, whose mean is too small to cancel against their squares."""
    xp, length, means = namespace(halves), halves.shape[-1], halves.mean(-1)
    squares = np.vecdot(halves, halves) if xp is np else (halves**2).sum(-1)
    within = (squares - length * means**2).mean(-1) / (length - 1)
    return xp.sqrt((length - 1) / length + means.var(-1, ddof=1) / xp.maximum(within, 0))


def _effective(halves: Either) -> Either:
    """By Geyer's initial monotone sequence, on autocorrelations pooled over the chains."""
    xp, (chains, length), means = namespace(halves), halves.shape[-2:], halves.mean(-1)
    centred = (halves - means[..., None]).reshape(-1, chains, length)
    between = means.var(-1, ddof=1).reshape(-1, 1)
    if xp is np:
        # A chain that mixes well is settled within a few lags, which cost less than a transform.
        lags = range(min(length, 10))
        sums = [np.vecdot(centred[..., x:], centred[..., : length - x]).sum(-1) for x in lags]
        time, settled = _correlation_time(np.stack(sums, -1) / chains, between, length)
        if (rest := ~settled).any():
            time[rest] = _correlation_time(_lagged(centred[rest]), between[rest], length)[0]
    else:
        time = _correlation_time(_lagged(centred), between, length)[0]
    total = chains * length
    return total / xp.maximum(time, 1 / np.log10(total)).reshape(means.shape[:-1])


def _lagged(centred: Float[Either, "series chains draws"]) -> Float[Either, "series draws"]:
    """The sums of products at every lag, as a mean over the chains."""
    xp, (_, chains, length) = namespace(centred), centred.shape
    size = 1 << (2 * length - 1).bit_length()
    spectrum = xp.fft.rfft(centred, size)
    power = sum(x.real**2 + x.imag**2 for x in (spectrum[:, chain] for chain in range(chains)))
    return xp.fft.irfft(power / chains, size)[:, :length]


def _correlation_time(sums: Either, between: Either, length: int) -> tuple[Either, Either]:
    """From (n, lags) sums of products: the time, and whether the sequence ended in those lags."""
    xp, variance = namespace(sums), sums[:, :1] / length + between
    rho = 1 - (sums[:, :1] / (length - 1) - sums / length) / variance
    rho = xp.where(np.arange(rho.shape[1]) == 0, 1, rho)
    count = min(rho.shape[1] // 2, (length - 1) // 2)
    pairs = rho[:, 0 : 2 * count : 2] + rho[:, 1 : 2 * count : 2]
    last = xp.where(pairs > 0, count, np.arange(count)).min(1, keepdims=True)
    ended, last = last[:, 0] < count, xp.minimum(last, count - 1)
    least = np.minimum.accumulate(pairs, 1) if xp is np else lax.cummin(pairs, 1)
    kept = xp.where(np.arange(count) < last, least, 0)
    time = 2 * kept.sum(1) - 1 + xp.maximum(xp.take_along_axis(rho, 2 * last, 1)[:, 0], 0)
    return xp.where(variance[:, 0] == 0, 1.0, time), ended


def effective_size(draws: np.ndarray) -> np.ndarray:
    """The effective sample size for the mean of these values."""
    with np.errstate(all="ignore"):
        return _effective(split(np.asarray(draws, float)))


@np.errstate(invalid="ignore")
def quantile(ordered: Either, level: Either) -> Either:
    """Of values sorted along the last axis, at a level that broadcasts against the other axes."""
    xp, count = namespace(ordered), ordered.shape[-1]
    rank = xp.minimum(xp.maximum(level, 0), 1) * (count - 1)
    below = xp.fmin(rank, count - 2).astype(int)
    at = below + np.arange(0, ordered.size, count).reshape(ordered.shape[:-1])
    low, high = ordered.take(at), ordered.take(at + 1)
    value = xp.where((low == high) | (rank == below), low, low + (rank - below) * (high - low))
    return xp.where(xp.isnan(ordered[..., -1]), np.nan, value)


def independent(draws: Either, count: int) -> Mixing:
    """That of so many independent draws."""
    xp = namespace(draws)
    one = xp.where(xp.isnan(pooled(draws)).any(-1), np.nan, 1.0)
    return Mixing(one, one * count, one * count)


def mixing(draws: np.ndarray) -> Mixing:
    """The rank-normalised, folded, split R-hat, and the bulk and tail effective sample sizes."""
    halves = split(draws)
    return ranked_mixing(halves, np.sort(ranks.keys_of(pooled(halves))))


@np.errstate(all="ignore")
def ranked_mixing(halves: Either, keys: ranks.Keys) -> Mixing:
    """The same for chains that are split, with the sorted keys of their draws."""
    xp, ordered = namespace(halves), ranks.in_order(pooled(halves), keys)
    low, middle, high = (quantile(ordered, p)[..., None] for p in (0.05, 0.5, 0.95))
    both = xp.stack([keys, ranks.folded(ordered, keys, middle)])
    scores = ranks.normal_scores(both).reshape(2, *halves.shape)
    below = [(halves <= edge[..., None]).astype(float) for edge in (low, high)]
    sizes = _effective(xp.stack([scores[0], *below]))
    found = _r_hat(scores).max(0), sizes[0], xp.minimum(sizes[1], sizes[2])
    return Mixing(*(xp.where(xp.isnan(ordered[..., -1]), np.nan, each) for each in found))


@np.errstate(invalid="ignore")
def tail_index(logs: Either) -> Either:
    """Hill's estimate of the Pareto index of exp(logs), along the last axis.

    The variance of such values is infinite from 0.5 on, and their mean from 1 on.
    """
    xp, count = namespace(logs), logs.shape[-1]
    size = int(min(count / 5, 3 * np.sqrt(count)))
    gaps = xp.maximum(logs - logs.max(-1, keepdims=True), -1e30)
    if xp is np:
        top = np.partition(gaps, count - size - 1, axis=-1)[..., count - size - 1 :]
    else:  # On a CPU, XLA selects without a whole sort only in single precision.
        precision = np.float64 if machine.shapes().sorts else np.float32
        largest = lax.top_k(gaps.astype(precision).reshape(-1, count), size + 1)[0]
        top = xp.flip(largest, 1).astype(float).reshape(*logs.shape[:-1], size + 1)
    return top[..., 1:].mean(-1) - top[..., 0]
