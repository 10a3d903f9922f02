"""The units at risk, failing and withdrawn at each time."""

from typing import NamedTuple

import numpy as np

from jaxlife._sample.records import WITHDRAWN, Records


class Steps(NamedTuple):
    """One line's life table, at the T distinct times when units left. Counts are of units."""

    time: np.ndarray  # (T,)
    at_risk: np.ndarray  # (T,)
    failures: np.ndarray  # (T,)
    by_cause: np.ndarray  # (C, T), without the masked failures
    withdrawals: np.ndarray  # (T,)
    chance: np.ndarray  # (T,): of failing in this step, for a unit that reached it
    log_variance: np.ndarray  # (T,): of log(1 - chance), or 0 where every unit failed

    def survival(self) -> np.ndarray:
        return np.cumprod(1 - self.chance)


def first_at_risk(records: Records, time: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The units that are first at risk at each time, given the `last` time of each record.

    One that is withdrawn at its entry never is: it enters as it leaves, just after that time.
    """
    entry = np.full(len(last), -1.0) if records.entry is None else records.entry
    first = np.minimum(np.searchsorted(time, entry, "right"), last + (records.outcome == WITHDRAWN))
    return np.bincount(first, records.count, len(time) + 1)[:-1]


def life_table(records: Records, causes: int, group_size: int = 1) -> Steps:
    """The steps of one line. At a tied time, failures come before withdrawals and entries."""
    bracketed = records.is_interval()
    end = records.time
    if records.upper is not None:
        end = np.where(bracketed, records.upper, end)
    time, step = np.unique(end, return_inverse=True)

    def tally(mine: np.ndarray | bool) -> np.ndarray:
        return np.bincount(step, records.count * mine, len(time))

    leaving, failures = tally(True), tally(records.outcome != WITHDRAWN)
    groups = np.cumsum(leaving[::-1])[::-1]
    if records.entry is not None:
        groups = np.cumsum(first_at_risk(records, time, step) - leaving) + leaving

    # A group's first failure is one unit's. But between inspections several units of a group can
    # fail, so there the groups' survival is estimated, and a unit's is its k-th root.
    root = np.where(tally(bracketed) > 0, group_size, 1)
    trials = np.maximum(groups, 1) * group_size / root
    spared = trials - failures
    return Steps(
        time=time,
        at_risk=groups * group_size,
        failures=failures,
        by_cause=np.array([tally(records.outcome == cause) for cause in range(causes)]),
        withdrawals=leaving * group_size - failures,
        chance=1 - (spared / trials) ** (1 / root),
        log_variance=failures / (trials * np.where(spared > 0, spared, np.inf) * root**2),
    )
