"""What all plots share: their axes, their choice of panels, and text that shows as typed."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxlife._base import checks
from jaxlife._base.display import printable
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.labels import Label, Labels, position
from jaxlife._base.wrapper import unwrap
from jaxlife._plots.ticks import InFull, Uncrowded

CURVES = 10  # on one axes: as many as matplotlib has colours
PANELS = 24
INK, GREY = "0.15", "0.5"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# A mark means the same in every plot.
FAILED: dict[str, Any] = {"marker": "o", "linestyle": "none", "markersize": 4, "fillstyle": "none"}
WITHDRAWN: dict[str, Any] = {"marker": "|", "linestyle": "none", "markersize": 7}
BAND: dict[str, Any] = {"alpha": 0.14, "linewidth": 0}
NORMAL: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}
BANDS = 3  # more would hide the curves

Key = tuple[Artist, str]  # an entry of a legend
Names = str | Sequence[str] | None


class Sheet(Figure):
    """An empty figure outside pyplot. Given as `ax`, it is laid out as a new figure would be."""

    def name_time(self, name: str | None) -> None:
        """Add the unit of time to the axes that have it."""
        for axis in (axis for one in self.axes for axis in (one.xaxis, one.yaxis) if name):
            word, space, rest = axis.get_label_text().partition(" ")
            if unit := {"Time": name, "Hazard": f"1/{name}"}.get(word):
                axis.set_label_text(f"{word} ({typed(unit)}){space}{rest}", **PLAIN)

    def narrow(self) -> None:
        """Lay the same plot out for a phone: in one column, with every legend below it."""
        old = [*self.legends, *filter(None, (one.get_legend() for one in self.axes))]
        keys: list = [
            (handle, text.replace("\n", " "))
            for legend in old
            for handle, text in zip(legend.legend_handles, _texts(legend), strict=True)
        ]
        for legend in old:
            legend.remove()
        columns = 2 if all(len(text) <= 21 for _, text in keys) else 1
        count, below = len(self.axes), 0.2 * math.ceil(len(keys) / columns)
        grid = self.add_gridspec(count, 1)
        for index, one in enumerate(self.axes):
            one.set_subplotspec(grid[index])
        height = 2.3 * count if count > 1 else self.get_figheight() - 0.8 * bool(keys)
        self.set_size_inches(4, height + below)
        if keys:
            _legend(self, keys, loc="outside lower center", ncols=columns, frameon=False)
        if any(one.texts[1:] for one in self.axes):
            self._hide_overprinted()

    def _hide_overprinted(self) -> None:
        """Of the numbers written in a plot, keep the first of any that now overlap."""
        self.draw_without_rendering()
        kept: list[Any] = []
        for text in (text for one in self.axes for text in one.texts):
            box = text.get_window_extent().padded(1)
            text.set_visible(not box.count_overlaps(kept))
            kept += [box] * text.get_visible()


def typed(text: object, width: int = 36) -> str:
    """A user's text, folded to at most three lines. Draw it with `PLAIN`."""
    whole = printable(str(text))
    if len(whole) <= width:
        return whole
    return textwrap.fill(whole, width, max_lines=3, placeholder=" ...")


def called(kind: str, label: str | None) -> str:
    """A line's or cause's label for a legend, where a bare number would say nothing."""
    return f"{kind} {label}" if label and label.isdecimal() else label or ""


def remarked(name: str, *remarks: str) -> str:
    words = "; ".join(filter(None, remarks))
    return f"{name} ({words})" if name and words else name or words


def from_zero(ax: Axes, y: bool) -> None:
    """Start the time axis at 0, and the other if `y`, unless the user has set it up."""
    if ax.get_autoscalex_on() and ax.get_xscale() == "linear":
        ax.set_xlim(0, None, auto=None)
    if y and ax.get_autoscaley_on() and ax.get_yscale() == "linear":
        ax.set_ylim(0, None, auto=None)


def is_ours(ax: Any) -> bool:
    """Whether the plot lays out its own figure, and is not drawn in one of the user's."""
    return ax is None or isinstance(ax, Sheet)


def panels(ax: Any, count: int, columns: int | None = None, height: float = 2.5) -> list[Axes]:
    """The user's axes, or `count` new ones, row by row."""
    if not is_ours(ax):
        given = list(np.ravel(np.asarray(ax, object)))
        if not all(isinstance(one, Axes) for one in given):
            raise InputError(f"ax must be matplotlib axes, not {quoted(ax)}.")
        if len(given) != count:
            hint = ", or choose fewer panels with parameter=" if count > len(given) == 1 else ""
            raise InputError(
                f"The plot needs {count} axes, not {len(given)}. Pass {count} in ax or none{hint}."
            )
        return given
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure()
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    ax.set_size_inches((6.4, 4.2) if count == 1 else (max(8, 3 * columns), rows * height + 0.5))
    ax.set_layout_engine("constrained")
    made = [ax.add_subplot(rows, columns, index + 1) for index in range(count)]
    for one in made:
        one.spines[["top", "right"]].set_visible(False)
    return made


def returned(axes: list[Axes]) -> Any:
    """One axes as it is and several as an array, as `plt.subplots` gives them."""
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def key(text: str, **style: Any) -> Key:
    return Line2D([], [], **{"color": INK, **style}), text


def band_level(level: float | None, curves: int, fit: Any = None) -> float | None:
    """None where there are too many curves, or the fit has no standard errors."""
    level = None if level is None else checks.fraction("level", level)
    objective = fit and unwrap(fit).layout.objective
    return level if curves <= BANDS and (not objective or objective.has_information) else None


def band_key(level: float | None, what: str = "pointwise band") -> list[Key]:
    return [(Patch(color=INK, **BAND), f"{100 * level:g}% {what}")] if level else []


def legend(ax: Axes, keys: Sequence[Key], loc: Any = "best") -> None:
    """Add to the legend of the axes, so that plots can be laid over each other."""
    entries = list(keys)
    if (old := ax.get_legend()) is not None:
        pairs = zip(old.legend_handles, _texts(old), strict=True)
        earlier = [(h, t) for h, t in pairs if h is not None]
        shown = {(text, _colour(handle)) for handle, text in earlier}
        entries = earlier + [(h, t) for h, t in entries if (typed(t), _colour(h)) not in shown]
    if entries:
        _legend(ax, entries, loc=loc, framealpha=0.8, edgecolor="none").set_in_layout(False)


def legend_beside(ax: Axes, keys: Sequence[Key]) -> None:
    """To the right of the axes, in a figure that is widened for it."""
    ax.figure.set_figwidth(8.2)  # type: ignore[union-attr]
    _legend(ax, keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def shared_legend(axes: list[Axes], ax: Any, keys: Sequence[Key]) -> None:
    """One legend for all panels: below them, unless the figure is the user's."""
    if not is_ours(ax):
        legend(axes[0], keys)
        return
    widest = max(min(len(text), 36) for _, text in keys) + 8
    columns = max(1, min(len(keys), (100 if len(axes) == 1 else 130) // widest))
    columns = math.ceil(len(keys) / math.ceil(len(keys) / columns))
    _legend(axes[0].figure, keys, loc="outside lower center", ncols=columns, frameon=False)


def _texts(legend: Legend) -> list[str]:
    return [text.get_text() for text in legend.get_texts()]


def _colour(handle: Any) -> str:
    return str(handle.get_color()) if isinstance(handle, Line2D) else ""


def _legend(parent: Any, keys: Sequence[Key], **options: Any) -> Any:
    # The texts are set afterwards, since matplotlib drops a label that starts with an underscore.
    made = parent.legend([h for h, _ in keys], ["-"] * len(keys), fontsize="small", **options)
    for text, (_, words) in zip(made.get_texts(), keys, strict=True):
        text.set(text=typed(words), **PLAIN)
    return made


def log_axis(axis: Axis, low: float, high: float) -> None:
    """A log scale whose ticks are plain numbers, and are enough over any range."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    decades = math.log10(high) - math.log10(low)
    if decades < 0.8:
        _locate(axis, ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        steps = (1.0, 2.0, 5.0) if decades < 2.2 else (1.0,)
        _locate(axis, ticker.LogLocator(subs=steps, numticks=6))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def value_axis(axis: Axis, low: float, high: float) -> bool:
    """Choose a log scale for positive values of very different sizes, and say whether it was."""
    wide = low > 0 and high > 30 * low
    if wide:
        log_axis(axis, low, high)
    else:
        _locate(axis, ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(InFull())
    return wide


def frame(axis: Axis, low: float, high: float) -> None:
    """Show these values with a margin, on the scale that suits them."""
    if value_axis(axis, low, high):
        limits = low * (low / high) ** 0.06, high * (high / low) ** 0.06
    else:
        limits = low - 0.06 * (high - low), high + 0.06 * (high - low)
    axis.axes.set(**{f"{axis.axis_name}lim": limits})  # type: ignore[attr-defined]


def _locate(axis: Axis, locator: ticker.Locator) -> None:
    axis.set_major_locator(Uncrowded(locator) if axis is axis.axes.xaxis else locator)


def positions(kind: str, wanted: Any, labels: Labels) -> list[int]:
    """The lines or causes that the user chose: one, a list, or by default all."""
    if wanted is None:
        return list(range(len(labels)))
    several = wanted if isinstance(wanted, list | tuple | np.ndarray) else [wanted]
    if not len(several):
        raise InputError(f"{kind}= is empty. Name at least one, or leave it out for all.")
    return list(dict.fromkeys(position(kind, label, labels) for label in several))


def chosen(labels: Sequence[Label], parameter: Names) -> list[int]:
    """The numbers that get a panel: those with these names or full labels, or by default all."""
    found = list(range(len(labels)))
    if parameter is not None:
        found = []
        for name in parameter if isinstance(parameter, list | tuple) and parameter else [parameter]:
            matches = [i for i, label in enumerate(labels) if name in (label.name, str(label))]
            if not matches:
                choices = [*(label.name for label in labels), *map(str, labels)]
                raise unknown("parameter", name, dict.fromkeys(choices))
            found += [index for index in matches if index not in found]
    if len(found) > PANELS:
        raise InputError(
            f"That would be {len(found):,} panels, and a figure holds {PANELS}. Choose some with "
            f"parameter=, such as {quoted(str(labels[found[0]]))}."
        )
    return found
