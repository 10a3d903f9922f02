"""What a longer test buys."""

from typing import Any

import numpy as np

from jaxlife._base.errors import InputError, quoted
from jaxlife._base.wrapper import unwrap
from jaxlife._design.optimal import OptimalPlan

_SHOWN = 4000  # plans, beside those on the frontier


def precision(result: OptimalPlan, *, ax: Any = None) -> Any:
    """The efficiency of the plans that a search tried, against their expected duration.

    The line joins the plans that no shorter plan beats. Of many others, an even spread is shown.
    A plan whose expected duration is infinite is left out.

    Args:
        result: From `jl.optimal_plan`.
        ax: The matplotlib axes to draw on; by default, new ones.

    Examples:
        >>> model, truth = jl.Model("weibull"), {"shape": 2, "scale": 1}
        >>> axes = jl.plots.precision(jl.optimal_plan(model, truth, units=10, failures=5))
    """
    from jaxlife._plots import canvas

    if not isinstance(result, OptimalPlan):
        raise InputError(
            f"Expected the result of jl.optimal_plan, not {quoted(type(result).__name__)}."
        )
    (duration, efficiency), allowed, (x, y), limit = unwrap(result)
    finite = np.flatnonzero(np.isfinite(duration) & np.isfinite(efficiency) & (efficiency > 0))
    if not len(finite):
        raise InputError(
            "No plan has both a finite expected duration and a finite efficiency, so there is "
            "nothing to plot. Give the plans a time limit."
        )
    order = finite[np.lexsort([-efficiency[finite], duration[finite]])]
    record = np.maximum.accumulate(efficiency[order])
    frontier = order[np.diff(record, prepend=0.0) > 1e-9 * record]
    shown = order[:: -(-len(order) // _SHOWN)]

    (axes,) = canvas.panels(ax, 1)
    keys = []

    def draw(x: Any, y: Any, text: str, **style: Any) -> None:
        if len(x) and np.isfinite([x, y]).all():
            keys.append((axes.plot(x, y, **style)[0], text))

    dots: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3, "rasterized": True}
    for within, colour, text in (
        (False, "0.8", "past a limit"),
        (True, canvas.GREY, "plans tried"),
    ):
        mine = shown[allowed[shown] == within]
        draw(duration[mine], efficiency[mine], text, color=colour, **dots)
    line = {"color": "C0", "drawstyle": "steps-post"}
    draw(duration[frontier], efficiency[frontier], "best for its duration", **line)
    draw(x[-1:], y[-1:], "Type-II", color=canvas.INK, linestyle="", marker="s")
    draw(x[:1], y[:1], "best plan", color="C3", linestyle="", marker="*", markersize=13)
    if limit is not None:
        keys.append((axes.axvline(limit, color=canvas.INK, linestyle=":"), "limit on duration"))
    canvas.value_axis(axes.xaxis, duration[order[0]], duration[order[-1]])
    axes.set(xlabel="Expected duration", ylabel="Efficiency against Type-II")
    canvas.legend(axes, keys, "lower right")
    return axes
