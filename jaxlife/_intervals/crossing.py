"""Where a rising function that is costly and noisy passes 0, from as few values as will do."""

import math
from collections.abc import Callable
from typing import NamedTuple

_MOST_VALUES = 60


class Gap(NamedTuple):
    """How far a test is past its critical value, in standard deviations."""

    value: float  # NaN where it cannot be had
    error: float  # its Monte Carlo error, or else the precision that is wanted
    slope: float  # a guess, for when the values themselves do not tell


class Crossing(NamedTuple):
    x: float  # infinite if there is none, and NaN if none was found
    error: float
    slope: float
    walled: bool = False  # the function could not be followed, though it was still below 0


def crossing(
    gap_at: Callable[[float], Gap], first: float, origin: float, unit: float, reach: float
) -> Crossing:
    """The secant method inside a bracket, from `first`, and up to `reach` from the `origin`.

    Steps are at first at most a few times `unit`. A function that jumps over 0 is bisected. A place
    where it has no value closes the bracket too: as a `wall` above, or as a `floor` below.
    """
    x, low, high, wall, floor = first, -math.inf, math.inf, False, False
    seen: list[tuple[float, float]] = []
    slope, error, guess = 1 / unit, 0.1, 1 / unit
    for _ in range(_MOST_VALUES):
        gap, proposal = gap_at(x), math.nan
        if math.isnan(gap.value):
            if not seen and abs(x - origin) < 1e-3 * unit:
                break
            if not seen:
                high, wall, x = x, True, (x + origin) / 2
                continue
            if high == math.inf or wall:
                high, wall = x, True
            elif low == -math.inf or floor:
                low, floor = x, True
            else:
                break
        else:
            error, guess = gap.error, gap.slope
            slope = _slope(x, gap, seen)
            if gap.value < 0:
                low, floor = x, False
            else:
                high, wall = x, False
            proposal = x - gap.value / slope
            if abs(gap.value) < error / 2:
                return Crossing(min(max(proposal, low), high), error / slope, slope)
            if seen and gap.value / seen[-1][1] > 0.6:  # too little gained: take a longer step
                longer = x + 3 * (x - seen[-1][0])
                proposal = (max if gap.value < 0 else min)(proposal, longer)
            seen.append((x, gap.value))
        if (high - low) * guess < error / (50 if wall else 4):
            if floor:
                break
            if not wall:
                return Crossing((low + high) / 2, max(error / slope, (high - low) / 2), slope)
            earlier = [value for at, value in seen if low - at > abs(low - origin) / 5]
            level = earlier and abs(seen[-1][1] / earlier[-1] - 1) < 0.01
            return Crossing(math.inf if level else math.nan, 0.0, slope, True)
        if high - low < math.inf:
            margin = (high - low) / 50
            x = proposal if low + margin < proposal < high - margin else (low + high) / 2
        elif low >= origin + reach:
            return Crossing(math.inf, 0.0, slope)
        elif high <= origin - reach:
            break
        else:
            longest = 2 * max(unit, abs(x - origin))
            x = min(max(proposal, x - longest, origin - reach), x + longest, origin + reach)
    return Crossing(math.nan, math.nan, slope)


def _slope(x: float, gap: Gap, seen: list[tuple[float, float]]) -> float:
    """From the nearest value that differs by more than noise."""
    secants = [
        (abs(x - other), (gap.value - value) / (x - other))
        for other, value in seen
        if abs(gap.value - value) > 3 * gap.error and (gap.value - value) * (x - other) > 0
    ]
    return min(secants)[1] if secants else gap.slope
