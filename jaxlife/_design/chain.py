"""Quadrature for alike units that are withdrawn at failures, for many plans at once.

On the scale of the cumulative hazard v, the number at risk is a pure-death chain that does not
depend on the model: after i failures it waits an exponential time whose rate is the number at risk.
The chain is uniformised: events come at the rate n of all units, and each is a failure with the
chance (at risk) / n. Its law after k events follows a recursion with positive terms only, where
the usual alternating sum for progressive order statistics loses every digit.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxlife._design.grid import ORDER, Grid, smooth_levels, time_beyond
from jaxlife._plans.stopping import Stop

_MEMORY, _CACHE = 2**23, 2**15  # numbers in one array, and in one piece of work
_FARTHEST = 60.0  # a cumulative hazard past the end of any grid
_FLOOR = 1e-250  # keeps a geometric decay clear of subnormal numbers, which are slow


def most_failures(stop: Stop, units: int) -> int:
    return int(min(stop.fold(lambda r: r, lambda time: units), units))


def is_affordable(stop: Stop, units: int) -> bool:
    return units <= 5000 and units * most_failures(stop, units) <= 4_000_000


def levels(units: int) -> np.ndarray:
    """Cumulative hazards three standard deviations of the number of events apart."""
    size = 1 << (units - 1).bit_length()
    smooth = smooth_levels(size)
    return np.r_[smooth, np.arange(1.5, np.sqrt(size * smooth[-1]), 1.5) ** 2 / size]


class Chain:
    """Plans of so many units, under one or more truths, each with its grid of one stratum."""

    def __init__(self, grids: Sequence[Grid], units: int) -> None:
        self.grids, self.units = grids, units
        self._tables: dict[tuple[float, float], np.ndarray] = {}

    def figures(self, stop: Stop, removals: np.ndarray) -> np.ndarray:
        """(N, truths, F + 1): information, failures and duration, for (N, M) removals."""
        steps = most_failures(stop, self.units - int(removals.sum(1).min()))
        leaving = np.ones((steps, len(removals)), np.int32)
        leaving[1 : 1 + removals.shape[1]] += removals.T[: steps - 1]
        at_risk = np.maximum(self.units + 1 - np.cumsum(leaving, 0), 0)  # (steps, N)
        # After so many failures the test runs until a deadline, unless another comes first.
        seen = np.arange(steps)
        deadlines = stop.time_of(lambda r: np.where(r > seen, np.inf, 0.0))
        deadlines = np.log(np.broadcast_to(deadlines, steps))

        slowest = np.where(at_risk > 0, at_risk, self.units).min(1)
        growth = max(1 / max(grid.end_rate[0, -1], 1e-9) for grid in self.grids)  # of log time
        reaches = _reaches(slowest, growth)
        reach = float(2 ** (np.ceil(4 * np.log2(reaches[-1])) / 4))  # so that tables are reused
        tables = {deadline: self._table(reach, deadline) for deadline in set(deadlines)}
        size = max(table.shape[1] for table in tables.values())
        tables = {key: np.pad(x, ((0, 0), (0, size - x.shape[1]))) for key, x in tables.items()}
        by_failure = np.tile(np.arange(-self.grids[0].rates.shape[-1], 2) < 0, len(self.grids))
        # An early state is soon left, so it needs only the first events of its table.
        ends = np.where(reaches < reaches[-1], _events(self.units * reaches), size)
        cut = [tables[deadline][:, :end] for deadline, end in zip(deadlines, ends, strict=True)]
        rewards = _Rewards(cut, by_failure, self.units)
        totals = _expected(at_risk, rewards).reshape(len(removals), len(self.grids), -1)

        for grid, mine in zip(self.grids, totals.swapaxes(0, 1), strict=True):
            panel = _last_panel(grid, reach)
            beyond = np.zeros(len(removals))
            for deadline in tables:
                late = at_risk[deadlines == deadline]
                power = np.where(late > 0, late, np.inf).min(0) * grid.end_rate[0, panel]
                if deadline > grid.edges[panel + 1]:
                    time = time_beyond(grid.edges[panel + 1], deadline, mine[:, -1], power)
                    beyond = np.fmax(beyond, time)
            mine[:, -2] += beyond + np.exp(min(grid.edges[0], deadlines[0]))
        return totals[..., :-1]

    def _table(self, reach: float, deadline: float) -> np.ndarray:
        """(truths * (F + 2), K): what accrues between events k and k + 1, up to a deadline.

        For each truth: the rates of one unit, the time, and the chance of being at the grid's end.
        """
        if (reach, deadline) not in self._tables:
            if len(self._tables) > 8:
                self._tables.clear()
            parts = [self._integrals(grid, reach, deadline) for grid in self.grids]
            size = max(part.shape[1] for part in parts)
            padded = [np.pad(part, ((0, 0), (0, size - part.shape[1]))) for part in parts]
            self._tables[reach, deadline] = np.concatenate(padded)
        return self._tables[reach, deadline]

    def _integrals(self, grid: Grid, reach: float, deadline: float) -> np.ndarray:
        from scipy.special import gammaln

        panel = _last_panel(grid, reach)
        weights = grid.weights(min(deadline, grid.edges[panel + 1]))
        used = np.flatnonzero(weights)
        values = np.c_[grid.rates[0, used], np.exp(grid.log_time[used]), np.zeros(len(used))]
        values, hazard = values * weights[used, None], grid.hazard[0, used]
        if deadline > grid.edges[panel + 1]:
            values = np.r_[values, np.eye(values.shape[1])[-1:]]
            hazard = np.r_[hazard, grid.end_hazard[0, panel]]
        mean = self.units * np.clip(hazard, 1e-300, _FARTHEST)
        low, high = 2 * mean - _events(mean), _events(mean)
        events = np.arange(int(high.max(initial=1)) + 1)
        table, log_factorial = np.zeros((values.shape[1], len(events))), gammaln(events + 1.0)
        for start in range(0, len(mean), 8 * ORDER):
            part = slice(start, start + 8 * ORDER)
            band = slice(max(0, int(low[part].min())), int(high[part].max()) + 1)
            log_poisson = np.outer(np.log(mean[part]), events[band]) - log_factorial[band]
            table[:, band] += values[part].T @ np.exp(log_poisson - mean[part, None])
        return table


def _reaches(at_risk: np.ndarray, growth: float) -> np.ndarray:
    """For each failure, a cumulative hazard v past which the mean of exp(growth v) gains 1e-13.

    It is Chernoff's bound on a sum of exponential waits, so it is infinite if that mean may be.
    """
    bounds = np.full(len(at_risk), np.inf)
    steps = np.unique(np.r_[np.geomspace(1, len(at_risk), 40).round().astype(int) - 1, 0])
    for step in len(at_risk) - 1 - steps:  # an earlier failure may use the bound of a later one
        rates = at_risk[: step + 1]
        if rates.min() > 1.01 * growth:
            slopes = rates.min() - (rates.min() - growth) * np.geomspace(0.01, 0.9, 20)
            bound = (30 - np.log1p(-slopes[:, None] / rates).sum(1)) / (slopes - growth)
            bounds[: step + 1] = np.minimum(bound.min(), bounds[step])
    return np.minimum(bounds, _FARTHEST)


def _events(mean: np.ndarray) -> np.ndarray:
    """A number that a Poisson count with this mean all but never passes."""
    return (mean + 8 * np.sqrt(mean) + 20).astype(int)


def _last_panel(grid: Grid, reach: float) -> int:
    return min(int((grid.end_hazard[0] < reach).sum()), grid.end_hazard.shape[1] - 1)


class _Rewards(NamedTuple):
    tables: list[np.ndarray]  # (F, K) for each number of failures so far; K never falls
    by_unit: np.ndarray  # (F,): whether it accrues for each unit at risk, or once while any is
    units: int

    def factor(self, at_risk: int) -> np.ndarray:
        return np.where(self.by_unit, at_risk, at_risk > 0)


class _Level(NamedTuple):
    """One depth of a tree of plans. Its nodes are sorted by the number at risk."""

    at_risk: np.ndarray  # (nodes,)
    parent: np.ndarray  # (nodes,)
    node: np.ndarray  # (N,): each plan's

    def runs(self, numbers: int = 0) -> Iterator[tuple[int, slice]]:
        """Nodes with the same number at risk; at so many numbers each, as many as fit the cache."""
        most = max(1, _CACHE // numbers) if numbers else len(self.parent)
        starts = np.flatnonzero(np.diff(self.at_risk, prepend=-1, append=-1)).tolist()
        for first, end in itertools.pairwise(starts):
            for start in range(first, end, most):
                yield self.at_risk[first], slice(start, min(start + most, end))


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse, without a sort where the keys are dense."""
    if keys.max() > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _grow(tree: list[_Level], at_risk: np.ndarray) -> None:
    parents, node = (len(tree[-1].parent), tree[-1].node) if tree else (1, 0)
    keys, node = _distinct(at_risk.astype(np.int64) * parents + node)
    tree.append(_Level(keys // parents, keys % parents, node))


def _expected(at_risk: np.ndarray, rewards: _Rewards) -> np.ndarray:
    """(N, F). Plans share work: their beginnings run forwards, their endings backwards."""
    steps, count = at_risk.shape
    features = len(rewards.by_unit)
    heads: list[_Level] = []
    tails: list[_Level] = []
    _grow(heads, at_risk[0])
    while len(heads) + len(tails) < steps:
        ahead, behind = len(heads[-1].parent), features * len(tails[-1].parent if tails else [0])
        if ahead <= behind:
            _grow(heads, at_risk[len(heads)])
        else:
            _grow(tails, at_risk[-1 - len(tails)])
    widths = [len(x.parent) for x in heads] + [features * len(x.parent) for x in tails[::-1]]
    if count > 1 and np.multiply(widths, [x.shape[1] for x in rewards.tables]).max() > _MEMORY:
        return np.concatenate([_expected(x, rewards) for x in np.array_split(at_risk, 2, 1)])

    arrivals, totals = _forwards(heads, rewards)
    head, totals = heads[-1].node, totals[heads[-1].node]
    if tails:
        values, tail, events = _backwards(tails, rewards), tails[-1].node, arrivals.shape[1]
        arrivals = arrivals[:, ::-1]
        for number, nodes in tails[-1].runs():
            plans = np.flatnonzero(at_risk[len(heads)] == number)
            used, row = _distinct(head[plans])
            pairs = arrivals[used] @ values[nodes].reshape(-1, values.shape[-1])[:, -events:].T
            totals[plans] += pairs.reshape(len(used), -1, features)[row, tail[plans] - nodes.start]
    return totals


def _staying(values: np.ndarray, chance: float) -> np.ndarray:
    """y[k] = values[k] + (1 - chance) y[k - 1], along the last axis."""
    from scipy.signal import lfilter

    return lfilter([1.0], [1.0, chance - 1.0], values)


def _forwards(tree: list[_Level], rewards: _Rewards) -> tuple[np.ndarray, np.ndarray]:
    """For each leaf, the (K,) law of the event at which it is left, and the (F,) reward so far."""
    arrivals, totals = np.ones((1, 1)), np.zeros((1, len(rewards.by_unit)))
    for level, table in zip(tree, rewards.tables, strict=False):
        arrivals = np.pad(arrivals, ((0, 0), (0, table.shape[1] - arrivals.shape[1]))) + _FLOOR
        leaving, totals = np.zeros((len(level.parent), table.shape[1])), totals[level.parent]
        for at_risk, nodes in level.runs(table.shape[1]):
            present = _staying(arrivals[level.parent[nodes]], at_risk / rewards.units)
            totals[nodes] += present @ table.T * rewards.factor(at_risk)
            np.multiply(at_risk / rewards.units, present[:, :-1], out=leaving[nodes, 1:])
        arrivals = leaving
    return arrivals, totals


def _backwards(tree: list[_Level], rewards: _Rewards) -> np.ndarray:
    """For each leaf, the (F, K) reward still to come if it is reached at an event, last first."""
    values = np.zeros((1, *rewards.tables[-1].shape))
    for level, table in zip(tree, rewards.tables[::-1], strict=False):
        later, values = values, np.empty((len(level.parent), *table.shape))
        for at_risk, nodes in level.runs(table.size):
            chance, gains = at_risk / rewards.units, values[nodes]
            gains[:] = rewards.factor(at_risk)[:, None] * table[:, ::-1] + _FLOOR
            gains[..., 1:] += chance * later[level.parent[nodes], :, -table.shape[1] : -1]
            gains[:] = _staying(gains, chance)
    return values
