"""Quadrature for plans that act only at set times: timed withdrawals, and inspections.

Between two such times the units are independent. So a period tells as much as one unit that is
alive at its start, times the expected number of those.
"""

import functools
import itertools

import numpy as np

from jaxlife._design.grid import Grid, StratumValues, time_beyond
from jaxlife._plans.plan import Plan
from jaxlife._plans.stopping import AtTime
from jaxlife._plans.withdrawal import AtTimes

_UNITS, _PERIODS = 500, 500


def applies(plan: Plan, counts: np.ndarray) -> bool:
    rule = plan.withdraw
    if not all(isinstance(part, AtTime) for part in plan.stop.parts()):
        return False
    if len(plan.inspections or ()) > _PERIODS or not isinstance(rule, AtTimes | None):
        return False
    if rule is None or not any(rule.removals):
        return True
    return len(counts) == 1 and counts[0] <= _UNITS and len(rule.times) <= _PERIODS


@functools.lru_cache(16)
def _thinning(units: int, hazard: float) -> np.ndarray:
    """(units + 1, units + 1): the law of the survivors of this much hazard, from each count."""
    from scipy.stats import binom

    counts = np.arange(units + 1)
    return binom.pmf(counts[:, None], counts, np.exp(-min(hazard, 300.0)))


def figures(grid: Grid, plan: Plan, counts: np.ndarray) -> np.ndarray:
    """(F + 1,): the expected information, failures and duration, for (S,) units in the strata."""
    rule, stop = plan.withdraw, plan.stop.time_of(lambda failure: np.inf)
    pairs = zip(rule.times, rule.removals, strict=True) if isinstance(rule, AtTimes) else ()
    removals = {time: count for time, count in pairs if count and time < stop}
    times = np.array([0.0, *sorted({*removals, *(plan.inspections or ()), stop})])
    log_times = np.r_[-np.inf, np.log(times[1:])]
    ends = [grid.at(number, np.minimum(log_times, 700.0)) for number in range(len(counts))]
    hazard = np.array([end.hazard for end in ends])
    numbers = np.arange(counts[0] + 1 if removals else 0)
    law = (numbers == counts[0]).astype(float)  # of the number on test

    totals, duration = np.zeros(grid.rates.shape[-1]), 0.0
    for period, (start, end) in enumerate(itertools.pairwise(log_times)):
        before = hazard[:, period]
        at_risk = np.array([law @ numbers]) if removals else counts * np.exp(-before)
        weights = grid.weights(end) - grid.weights(start)
        used = np.flatnonzero(weights)
        # The first node may precede the start of a period, within one panel.
        alive = np.exp(-np.maximum(grid.hazard[:, used] - before[:, None], -50.0))
        if plan.inspections is None:
            totals += at_risk[0] * (weights[used] * alive[0]) @ grid.rates[0, used]
            running = law[1:] @ (1 - (1 - alive[0]) ** numbers[1:, None])
            running = np.where(alive[0] < 1e-9, at_risk[0] * alive[0], running)
            duration += weights[used] @ (np.exp(grid.log_time[used]) * running)
            duration += np.exp(min(end, grid.edges[0])) - np.exp(min(start, grid.edges[0]))
            late = at_risk[0] * np.exp(min(before[0] - grid.end_hazard[0, -1], 500.0))
            beyond = time_beyond(grid.edges[-1], np.r_[start, end], late, grid.end_rate[0, -1])
            duration += beyond[1] - beyond[0]
        else:
            for number in np.flatnonzero(at_risk > 1e-18).tolist():
                nodes = StratumValues(*(x[used] for x in grid.at_nodes(number)))
                both = StratumValues(*(x[period : period + 2] for x in ends[number]))
                totals += at_risk[number] * _inspected(nodes, weights[used] * alive[number], both)
            nobody = law[0] if removals else np.prod((-np.expm1(-before)) ** counts)
            duration += (times[period + 1] - times[period]) * (1 - nobody)
        if removals:
            law = _thinning(int(counts[0]), max(hazard[0, period + 1] - before[0], 0.0)) @ law
            left = np.maximum(numbers - removals.get(times[period + 1], 0), 0)
            law = np.bincount(left, law, len(law))
    return np.r_[totals, duration]


def _inspected(nodes: StratumValues, weights: np.ndarray, ends: StratumValues) -> np.ndarray:
    """(F,): the multinomial information of one unit's fate in a period, and its chance of failing.

    `weights` include the chance of living from the start of the period to each node.
    """
    density = weights[:, None] * nodes.rate  # (Q, C)
    scores = nodes.gradient - (nodes.hazard_gradient - ends.hazard_gradient[0])[:, None]
    surviving = np.exp(ends.hazard[0] - ends.hazard[1])
    chances = np.r_[density.sum(0), surviving]
    slopes = np.r_[
        np.einsum("qc,qcp->cp", density, scores), -surviving * np.diff(ends.hazard_gradient, axis=0)
    ]
    possible = chances > 0
    information = slopes[possible].T / chances[possible] @ slopes[possible]
    return np.r_[information[np.triu_indices(len(information))], density.sum()]
