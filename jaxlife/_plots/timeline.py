"""When a test's units failed and when they were withdrawn."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife._base.errors import InputError
from jaxlife._plots import canvas
from jaxlife._plots.strata import last_time
from jaxlife._sample.records import MASKED, WITHDRAWN, Records
from jaxlife._sample.sample import Sample, as_any_sample, counted, records_of

_LANES = 40
_MARKS = 500  # in a lane; more are merged with their neighbours
_LABELS = 30  # counts that fit side by side


def timeline(sample: Sample, *, line: Any = None, ax: Any = None) -> Axes:
    """A test's failures and withdrawals in time, with a lane for each line and cause.

    A mark that stands for several units is larger, and shows their number where there is room.
    A failure known only to lie in an interval has its mark at the end of a bar.

    Args:
        sample: One sample.
        line: The line to draw, or a list of them; by default, all.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> axes = jl.plots.timeline(jl.datasets.insulating_fluid_progressive())
    """
    records, lanes = records_of(as_any_sample(sample)), []
    names = {index: canvas.called("cause", c) or "failed" for index, c in enumerate(sample.causes)}
    names |= {MASKED: "cause masked", WITHDRAWN: "withdrawn"}
    for index in canvas.positions("line", line, sample.lines):
        mine = records.take(records.line == index)
        for outcome, name in names.items():
            if outcome >= 0 or (mine.outcome == outcome).any():
                words = ": ".join(filter(None, (canvas.called("line", sample.lines[index]), name)))
                lanes.append((index, outcome, words, mine.take(mine.outcome == outcome)))
        if len(lanes) > _LANES and index != lanes[0][0]:
            raise InputError(f"A timeline holds {_LANES} lanes. Choose some lines with line=.")

    (axes,), end = canvas.panels(ax, 1), last_time(records) or 1.0
    if canvas.is_ours(ax):
        axes.figure.set_size_inches(8, 1 + 0.45 * len(lanes))  # type: ignore[union-attr]
    for place, (index, outcome, _, mine) in enumerate(lanes):
        _lane(axes, place, mine, end, f"C{outcome}" if outcome >= 0 else canvas.INK, outcome)
        if place and index != lanes[place - 1][0]:
            axes.axhline(place - 0.6, color=canvas.GREY, linewidth=0.6)
    labels = [canvas.typed(f"{words} ({mine.count.sum():,.0f})") for _, _, words, mine in lanes]
    axes.set_yticks(range(len(lanes)), labels, **canvas.PLAIN)
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel("Time" + f" (counts are of {counted(sample)})" * (counted(sample) != "units"))
    axes.set(xlim=(0, 1.03 * end), ylim=(len(lanes) - 0.5, -0.7))
    return axes


def _lane(ax: Axes, place: int, records: Records, end: float, colour: str, outcome: int) -> None:
    ax.axhline(place, color="0.88", linewidth=0.6, zorder=0)
    if not len(records.time):
        return
    seen = records.time if records.upper is None else np.fmax(records.time, records.upper)
    times, member = np.unique(seen, return_inverse=True)
    if len(times) > _MARKS:
        _, member = np.unique(np.floor(seen / end * _MARKS), return_inverse=True)
        times = np.bincount(member, seen) / np.bincount(member)
    counts, bracketed = np.bincount(member, records.count), records.is_interval()
    if bracketed.any():
        starts = times.copy()
        np.minimum.at(starts, member[bracketed], records.time[bracketed])
        ax.hlines(np.full(len(times), place), starts, times, colour, linewidth=4, alpha=0.25)
    weight = np.sqrt((counts - 1) / max(counts.max() - 1, 9))
    places = np.full(len(times), place)
    if outcome != WITHDRAWN:
        ax.scatter(times, places, (5 + 5 * weight) ** 2, "none", edgecolors=colour, linewidths=0.9)
    else:
        ax.scatter(times, places, (8 + 8 * weight) ** 2, colour, marker="|", linewidths=1.1)
    several = np.flatnonzero(counts > 1)
    if len(several) > _LABELS:
        return
    labelled: list[float] = []
    for index in several[np.argsort(-counts[several], kind="stable")]:
        text = f"{counts[index]:,.0f}"
        if all(abs(times[index] - other) > 0.013 * (len(text) + 0.3) * end for other in labelled):
            labelled.append(times[index])
            rise = 6 + 4 * weight[index] if outcome == WITHDRAWN else 4 + 3 * weight[index]
            options: dict[str, Any] = {"textcoords": "offset points", "fontsize": "x-small"}
            ax.annotate(text, (times[index], place), (0, rise), ha="center", **options)
