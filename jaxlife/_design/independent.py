"""Quadrature for plans that withdraw nothing before the stop, so that units are independent.

At time t a stopping rule amounts to a number r(t): the test runs while fewer have failed. So a
unit is at risk with its chance of being alive, times the chance that fewer than r(t) of the others
have failed, which is a sum of binomials.
"""

import itertools

import numpy as np

from jaxlife._design.grid import Grid, smooth_levels, time_beyond
from jaxlife._plans.plan import Plan
from jaxlife._plans.stopping import AtFailure, AtTime, Stop


def _counted(stop: Stop, units: int) -> int:
    """The largest number of failures that the rule counts to, short of all."""
    counts = [part.failures for part in stop.parts() if isinstance(part, AtFailure)]
    return max((count for count in counts if count < units), default=0)


def is_affordable(stop: Stop, counts: np.ndarray) -> bool:
    failures = _counted(stop, counts.sum())
    most = 10**8 if len(counts) == 1 else 3000 if len(counts) == 2 else 700 // len(counts)
    return failures == 0 or (failures <= most and counts.sum() <= 10**8)


def levels(stop: Stop, units: int) -> np.ndarray:
    """Cumulative hazards three standard deviations of a binomial count apart, where any is."""
    size = 1 << (units - 1).bit_length()
    step = 1.5 / np.sqrt(size) if _counted(stop, units) else np.pi
    angles = np.arange(step, np.pi / 2, step)
    return np.r_[smooth_levels(size), -np.log1p(-(np.sin(angles) ** 2))]


def _limit(stop: Stop, units: int, log_time: float) -> int:
    """The number of failures that stops the test just before this time."""
    limit = stop.fold(lambda r: r, lambda time: units * (np.log(time) >= log_time))
    return int(min(limit, units))


def figures(grid: Grid, plan: Plan, counts: np.ndarray) -> np.ndarray:
    """(F + 1,): the expected information, failures and duration, for (S,) units in the strata."""
    stop, units = plan.stop, int(counts.sum())
    times = {np.log(part.time) for part in stop.parts() if isinstance(part, AtTime)}
    totals, duration = np.zeros(grid.rates.shape[-1]), 0.0
    for start, end in itertools.pairwise([-np.inf, *sorted({*times, np.inf})]):
        limit = _limit(stop, units, end)
        if limit == 0:
            break
        weights = grid.weights(end) - grid.weights(start)
        used = np.flatnonzero(weights)
        hazard, weights = grid.hazard[:, used], weights[used]
        for number, others in enumerate(counts - np.eye(len(counts), dtype=int)):
            at_risk = counts[number] * np.exp(-hazard[number]) * _fewer(limit, others, hazard)
            totals += (weights * at_risk) @ grid.rates[number, used]

        first, last = grid.edges[0], grid.edges[-1]
        duration += np.exp(min(end, first)) - np.exp(min(start, first))  # before any failure
        duration += weights @ (np.exp(grid.log_time[used]) * _fewer(limit, counts, hazard))
        # Far out, the test runs only if its units - limit + 1 sturdiest units all live.
        order = np.argsort(grid.end_rate[:, -1])
        sturdy = np.diff(np.minimum(np.r_[0, np.cumsum(counts[order])], units - limit + 1))
        running = _fewer(limit, counts, grid.end_hazard[:, -1:])[0]
        beyond = time_beyond(last, np.r_[start, end], running, sturdy @ grid.end_rate[order, -1])
        duration += beyond[1] - beyond[0]
    return np.r_[totals, duration]


def _fewer(limit: int, counts: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """(Q,): the chance that fewer than `limit` units have failed, at (S, Q) cumulative hazards."""
    from scipy import special

    units, alive, failed = counts.sum(), np.exp(-hazard), np.maximum(-np.expm1(-hazard), 1e-300)
    if limit > units:
        return np.ones(hazard.shape[1])
    log_failed = np.where(alive < 0.5, np.log1p(-np.minimum(alive, 0.5)), np.log(failed))
    if limit == units:
        return -np.expm1(counts @ log_failed)
    if len(counts) == 1:
        return special.betainc(units - limit + 1, limit, alive[0])

    # By Bernstein's inequality the chance is within exp(-60) of 0 or 1 at the other nodes.
    gap = limit - counts @ failed
    near = np.abs(gap) < 12 * np.sqrt(counts @ (alive * failed)) + 40
    masses = []
    for count, log_p, minus_log_q in zip(counts, log_failed[:, near], hazard[:, near], strict=True):
        k = np.arange(min(count + 1, limit))[:, None]
        ways = -np.log(count + 1.0) - special.betaln(k + 1.0, count - k + 1.0)
        masses.append(np.zeros((limit, len(log_p))))
        masses[-1][: len(k)] = np.exp(ways + k * log_p - (count - k) * minus_log_q)
    below = np.cumsum(masses[0], 0)  # row k: the chance of at most k failures
    for mass in masses[1:-1]:
        below = np.array([(mass[: k + 1] * below[k::-1]).sum(0) for k in range(limit)])
    chance = (gap > 0).astype(float)
    chance[near] = (masses[-1] * below[::-1]).sum(0)
    return chance
