"""The failures that are still to come."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxlife._base import checks
from jaxlife._base.display import view
from jaxlife._base.errors import InputError
from jaxlife._plots import canvas


def forecast(prediction: Any, *, ax: Any = None) -> Axes:
    """The expected number of failures at each horizon, with its prediction interval.

    Args:
        prediction: From `jl.predict_failures`, best with a list of times.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> counts = jl.predict_failures(fit, [1, 2], further=True, replications=200)
        >>> axes = jl.plots.forecast(counts)
    """
    from jaxlife._prediction.result import Prediction

    if not isinstance(prediction, Prediction) or "expected" not in view(prediction).columns():
        raise InputError("Expected the result of jl.predict_failures.")
    table = view(prediction).columns()
    lines = list(dict.fromkeys(table["line"]))
    checks.whole(
        "The number of curves (forecast one line with line=)", len(lines), 1, canvas.CURVES
    )
    (axes,), keys = canvas.panels(ax, 1), []
    for line in lines:
        mine = np.flatnonzero([other == line for other in table["line"]])
        mine = mine[np.argsort(table["time"][mine])]
        time, count, *limits = (table[x][mine] for x in ("time", "expected", "lower", "upper"))
        colour = axes.plot(time, count, "o-", markersize=4, linewidth=1.3)[0].get_color()
        axes.fill_between(time, *limits, color=colour, **canvas.BAND)
        axes.vlines(time, *limits, color=colour, linewidth=0.8)
        if len(lines) > 1:
            keys.append(canvas.key(canvas.called("line", line) or "all", color=colour, linewidth=3))
    kind = "interval" if prediction.side == "both" else f"{prediction.side} bound"
    keys.append(canvas.key("expected", marker="o", markersize=4, linewidth=1.3))
    keys += canvas.band_key(prediction.level, f"prediction {kind}")
    canvas.legend(axes, keys, "upper left")
    further = "in a further" in view(prediction).title()
    axes.set(xlabel="Further time" if further else "Time", ylabel="Failures from now on")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if prediction.side == "lower":  # the other limit is all the units, and would flatten the rest
        axes.set_ylim(0, 1.5 * np.nanmax([1, *table["expected"], *table["lower"]]))
    canvas.from_zero(axes, y=True)
    return axes
