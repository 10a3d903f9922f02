"""Ticks whose labels do not overprint, however narrow the axes end up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.font_manager import FontProperties

_DIGIT = 0.64  # its width, in font sizes


class Uncrowded(ticker.Locator):
    """Every n-th tick of another locator on a horizontal axis, for the least n that leaves room."""

    def __init__(self, every: ticker.Locator) -> None:
        self.every = every

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        self.every.set_axis(axis)
        low, high = sorted(axis.get_view_interval())
        ticks = np.array([x for x in self.every() if low <= x <= high])
        size = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        ends, places = (axis.get_transform().transform(x) for x in (np.array([low, high]), ticks))
        places = places / np.ptp(ends) * axis.axes.bbox.width * 72 / axis.axes.figure.dpi
        labels = axis.get_major_formatter().format_ticks(ticks)
        halves = np.array([size * (_DIGIT * len(label) + 0.8) / 2 for label in labels])
        for n in range(1, len(ticks)):
            if (np.diff(places[::n]) > halves[::n][1:] + halves[::n][:-1]).all():
                return ticks[::n].tolist()
        return ticks[:1].tolist()

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        self.every.set_axis(self.axis)
        return self.every.nonsingular(v0, v1)


class InFull(ticker.Formatter):
    """Labels without a common factor, which would print over the name of a narrow axis."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        axis: Any = self.axis
        rounding = abs(x) < 1e-9 * np.ptp(axis.get_view_interval())
        return self.fix_minus("0" if rounding else f"{x:.9g}")
