"""The joint confidence region of two parameters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxlife._base import checks
from jaxlife._base.errors import InputError, warn
from jaxlife._base.wrapper import unwrap
from jaxlife._fitting.fitted import Fitted
from jaxlife._fitting.search import FROM_GIVEN, search_batch
from jaxlife._intervals.fit import Fit
from jaxlife._numerics.arrays import take
from jaxlife._plots import canvas
from jaxlife._plots.strata import as_fit
from jaxlife._runtime import batches
from jaxlife._sample.sample import rows_of

_POINTS = 41  # along each side of the grid
_WIDENINGS = 4


def region(
    fit: Fit, *, parameter: canvas.Names = None, level: float = 0.95, ax: Any = None
) -> Axes:
    """The likelihood-ratio confidence region of two parameters, with any others at their best.

    The dashed curve is Wald's region, an ellipse on the unconstrained scale.

    Args:
        fit: A fit that converged.
        parameter: Two names or labels, such as `["shape[A]", "scale[A]"]`. They may be left out
            if the model has only two parameters.
        level: The confidence level, by the chi-squared law with two degrees of freedom.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> axes = jl.plots.region(fit, level=0.9)
    """
    fitted, cut_off = unwrap(as_fit(fit)), -np.log1p(-checks.fraction("level", level))
    fitted.require_mle("A confidence region")
    fitted.require_information("A confidence region")
    layout = fitted.layout
    pair = canvas.chosen(layout.labels, parameter)
    if len(pair) != 2:
        raise InputError(
            f"A region is for two parameters, not {len(pair)}. Choose them with parameter=, from "
            f"{', '.join(map(str, layout.labels[:10]))}."
        )
    centre, covariance = (
        layout.reported(fitted.theta),
        layout.reported_covariance(fitted.covariance),
    )
    # A step of 1 is a standard error, and takes the other parameters where they should be.
    steps = covariance[:, pair] @ np.linalg.inv(np.linalg.cholesky(covariance[pair][:, pair])).T
    radius = np.sqrt(2 * cut_off)
    box = 1.4 * radius * np.array([[-1.0, 1], [-1, 1]])
    for _ in range(_WIDENINGS + 1):
        first, second = (np.linspace(low, high, _POINTS) for low, high in box)
        grid = np.stack(np.meshgrid(first, second, indexing="ij"), -1)
        points = centre + grid @ steps.T
        drop = _drop(fitted, pair, points.reshape(-1, layout.size)).reshape(grid.shape[:2])
        cut = np.array([drop[[0, -1]].min(1), drop[:, [0, -1]].min(0)]) < cut_off
        if not cut.any():
            break
        box *= np.where(cut, 1.7, 1)
    else:
        warn("The region goes on past the part that is drawn, and may have no end.")

    def natural(linked: np.ndarray) -> list[np.ndarray]:
        return [layout.ranges[index].constrain(linked[..., index]) for index in pair]

    (axes,) = canvas.panels(ax, 1)
    colour = axes.plot(*natural(centre), "o", markersize=4)[0].get_color()
    angles = np.linspace(0, 2 * np.pi, 200)
    ellipse = natural(centre + radius * np.c_[np.cos(angles), np.sin(angles)] @ steps.T)
    axes.plot(*ellipse, **canvas.NORMAL)
    surface = *natural(points), np.sqrt(2 * drop)
    axes.contourf(*surface, [-1, radius], colors=[colour], alpha=canvas.BAND["alpha"])
    edge = axes.contour(*surface, [radius], colors=[colour]).get_paths()[0].vertices
    seen = np.vstack([edge, np.transpose(ellipse)]).T
    for axis, index, values in zip((axes.xaxis, axes.yaxis), pair, seen, strict=True):
        canvas.frame(axis, values.min(), values.max())
        axis.set_label_text(canvas.typed(layout.labels[index]), **canvas.PLAIN)
    keys = [
        canvas.key("estimate", color=colour, marker="o", markersize=4, linestyle="none"),
        (Patch(color=colour, **canvas.BAND), f"{100 * level:g}% region"),
        canvas.key("normal approximation (wald_log)", **canvas.NORMAL),
    ]
    canvas.legend(axes, keys)
    return axes


def _drop(fitted: Fitted, pair: list[int], points: np.ndarray) -> np.ndarray:
    """How far the log-likelihood is below its peak, with the pair held at each of these points."""
    layout, rows = fitted.layout.uncentred(), take(rows_of(fitted.sample), None)
    free, heights = ~np.isin(np.arange(layout.size), pair), []
    for index in batches.indices(len(points), batches.launch_size(rows.numbers())):
        copies, starts = take(rows, 0 * index), layout.theta_of(points[index])
        heights.append(search_batch(layout, copies, FROM_GIVEN, starts, free, True).log_likelihood)
    drop = fitted.solution.log_likelihood - np.concatenate(heights)
    return np.nan_to_num(drop, nan=1e3).clip(0, 1e3)
