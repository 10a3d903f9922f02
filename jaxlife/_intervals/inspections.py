"""Inspections like those that a line's units had, where no plan states them.

A row shows two inspections of its unit at most. The others are filled in outwards from these, one
gap at a time, each borrowed from a failure of the line that was inspected at about that age. A long
gap catches more failures than a short one, so each is weighted by the inverse of its chance of
holding one. No gap depends on the life that is being replayed.
"""

import numpy as np

from jaxlife._sample.records import WITHDRAWN, Records

STEPS = 12  # gaps borrowed on the way to one life; past these, the last one repeats
_SAME = 1e-9  # ages that differ by this share are one inspection


class _Gaps:
    """Gaps between inspections, by the age from which they lead on."""

    def __init__(self, age: np.ndarray, gap: np.ndarray, weight: np.ndarray) -> None:
        order = np.argsort(age, kind="stable")
        self.age, self.gap = age[order], gap[order]
        self.weight = np.r_[0, np.cumsum(weight[order])]

    def borrow(self, age: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """One of the gaps from this very age; or, if there is none, from the nearest ages."""
        margin, size = _SAME * np.abs(age), len(self.age)
        first, stop = (np.searchsorted(self.age, x) for x in (age - margin, age + margin))
        reach = np.where(first == stop, int(np.sqrt(size)), 0)
        first, stop = np.maximum(first - reach, 0), np.minimum(stop + reach, size)
        level = self.weight[first] + draws * (self.weight[stop] - self.weight[first])
        return self.gap[np.clip(np.searchsorted(self.weight, level) - 1, first, stop - 1)]

    def around(self, age: np.ndarray, life: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(2, lives): the inspections before and after each life, on a walk up from `age`."""
        before, after, walking = age.copy(), age.copy(), np.arange(len(age))
        for draw in draws:
            before[walking] = after[walking]
            after[walking] += self.borrow(after[walking], draw[walking])
            walking = walking[after[walking] < life[walking]]
        gap = after[walking] - before[walking]
        after[walking] += gap * np.ceil((life[walking] - after[walking]) / gap)
        before[walking] = after[walking] - gap
        return np.stack([before, after])


class Inspections:
    """How one line's units were looked at. Some of its records are intervals.

    `chance` is the fitted chance of each record's interval, given its entry.
    """

    def __init__(self, records: Records, chance: np.ndarray) -> None:
        assert records.upper is not None
        failed, bracketed = records.outcome != WITHDRAWN, records.is_interval()
        lower, upper = records.time[bracketed], records.upper[bracketed]
        weight = (records.count / np.maximum(chance, 1e-9))[bracketed]
        later = lower > (0 if records.entry is None else records.entry[bracketed])
        self.timed = records.count[failed & ~bracketed].sum() / records.count[failed].sum()
        self.repeated = bool(later.any())
        self.onwards = _Gaps(lower[later], (upper - lower)[later], weight[later])
        # Going back is going up in negative age. Nothing comes before a first inspection.
        self.back = _Gaps(-upper, np.where(later, upper - lower, np.inf), weight)
        unwatched = max(records.count.sum() - weight.sum(), 1e-9)
        order = np.argsort(upper, kind="stable")
        self.firsts = np.r_[0, upper[order]], np.cumsum(np.r_[unwatched, weight[order]])

    def record(
        self, units: Records, life: np.ndarray, leaves: np.ndarray, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What is seen of new lives: the time, the upper end or NaN, and whether each failed.

        `leaves` is when each unit would be withdrawn, and `draws` is (STEPS + 1, units).
        """
        assert units.upper is not None and units.entry is not None
        bracketed, last = units.is_interval(), np.fmax(units.time, units.upper)
        if self.repeated:
            watched = np.where(units.outcome == WITHDRAWN, draws[0] < self.timed, ~bracketed)
            ends = np.stack([units.time, last])
            late = ~watched & (life > last) & (life <= leaves)
            ends[:, late] = self.onwards.around(last[late], life[late], draws[1:, late])
            early = ~watched & (life <= units.time)
            walk = self.back.around(-units.time[early], -life[early], draws[1:, early])
            ends[:, early] = -walk[::-1]
        elif self.timed:  # every unit is watched from a first inspection on
            ages, weight = self.firsts
            level = draws[0] * weight[np.searchsorted(ages, last, "right") - 1]
            first = np.where(bracketed, last, ages[np.searchsorted(weight, level)])
            watched, ends = life > first, np.stack([units.entry, first])
        else:  # every unit is inspected once
            watched, ends, leaves = np.zeros(len(life), bool), np.stack([units.entry, last]), last
        failed = life <= leaves
        lower, upper = np.maximum(ends[0], units.entry), np.minimum(ends[1], leaves)
        # A gap that rounding left, at the entry or the withdrawal, is no interval.
        inside = failed & ~watched & (upper - lower > _SAME * upper)
        time = np.where(inside, lower, np.maximum(np.minimum(life, leaves), units.entry))
        return time, np.where(inside, upper, np.nan), failed
