"""Profile likelihood curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxlife._base import checks
from jaxlife._base.errors import NoMLEError
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.fit import Fit
from jaxlife._intervals.profile import Profiler
from jaxlife._numerics.monte_carlo import normal_limit
from jaxlife._numerics.transforms import REAL
from jaxlife._plots import canvas
from jaxlife._plots.strata import as_fit
from jaxlife._quantities.target import Of
from jaxlife._sample.sample import rows_of

_SHARES = np.linspace(0, 1, 9)[1:]  # of the way out to each side, where the profile is computed
_MARGIN = 1.3  # how far past the cut-off a curve goes, in the root of twice its drop


def profile(
    fit: Fit, *, parameter: canvas.Names = None, of: Of = None, level: float = 0.95, ax: Any = None
) -> Any:
    """The profile log-likelihood of each parameter or quantity, a panel each.

    The interval is where the curve is above the cut-off; an arrow marks a limit that is out of
    sight, or does not exist. The dashed curve is the normal approximation behind the Wald
    interval: where the two part, do not trust that interval.

    Args:
        fit: The fit of one sample. Parameters that have no estimate are left out.
        parameter: The panels to draw: a name such as "c", a label such as "c[A]", or a list.
        of: Quantities from `jl.quantities`, to draw instead of the parameters.
        level: The confidence level of the cut-off.
        ax: One axes for each panel; by default, a new figure.

    Returns:
        The axes, or an array of them if there are several panels.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> axes = jl.plots.profile(fit, parameter="shape")
    """
    unwrap(as_fit(fit)).require_information("A profile")
    z, target = normal_limit(checks.fraction("level", level)), unwrap(as_fit(fit)).target_of(of)
    wanted = canvas.chosen(target.labels, parameter)
    profiler = Profiler(target, rows_of(fit.sample), unwrap(fit).solution)
    drawn = [which for which in wanted if 0 < profiler.se[0, which] < np.inf]
    if not drawn:
        reason = fit.message or "The quantity is infinite, or does not depend on the parameters."
        raise NoMLEError(f"A profile needs an estimate with a standard error. {reason}")
    axes = canvas.panels(ax, len(drawn))
    for which, one in zip(drawn, axes, strict=True):
        _panel(one, profiler, which, z)
    keys = [
        canvas.key("profile", color="C0"),
        canvas.key("normal approximation", **canvas.NORMAL),
        (Patch(color="C0", **canvas.BAND), f"{100 * level:g}% interval"),
    ]
    canvas.shared_legend(axes, ax, keys)
    return canvas.returned(axes)


def _side(profiler: Profiler, which: int, sign: int, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Linked values going out from the estimate, with the signed root of twice their drop."""
    centre, se = profiler.linked[0, which], profiler.se[0, which]
    farthest = np.inf if profiler.target.ranges[which] == REAL else 25.0
    reach = min(1.2 * _MARGIN * z * se, farthest)
    for _ in range(5):
        points = profiler.curve(which, centre + sign * reach * _SHARES)
        root = np.sqrt(2 * np.maximum(points.drop, 0))
        if root[3] > _MARGIN * z:  # too few points would be in sight
            reach *= 0.5
        elif root[-1] < _MARGIN * z and reach < farthest:
            reach = min(1.7 * reach, farthest)
        else:
            break
    # Nothing is drawn beyond a point that could not be found.
    known = np.cumprod(np.isfinite(root) & (sign * np.diff(points.linked, prepend=centre) > 0)) > 0
    return points.linked[known], sign * root[known]


def _panel(ax: Axes, profiler: Profiler, which: int, z: float) -> None:
    from scipy.interpolate import PchipInterpolator

    target, centre, se = profiler.target, profiler.linked[0, which], profiler.se[0, which]
    kind, floor = target.ranges[which], -((_MARGIN * z) ** 2) / 2
    (left, below), (right, above) = (_side(profiler, which, sign, z) for sign in (-1, 1))
    linked, root = np.r_[left[::-1], centre, right], np.r_[below[::-1], 0, above]
    ax.set_xlabel(canvas.typed(target.labels[which]), **canvas.PLAIN)
    ax.set_ylabel("Relative log-likelihood")
    if len(linked) == 1:
        ax.text(0.5, 0.5, "The profile could not be found", ha="center", transform=ax.transAxes)
        return
    # The signed root is nearly straight, so a few points fix it.
    grid = np.linspace(linked[0], linked[-1], 400)
    height = -(PchipInterpolator(linked, root)(grid) ** 2) / 2
    seen = np.flatnonzero(height >= floor)
    seen = np.arange(max(seen[0] - 1, 0), min(seen[-1] + 2, len(grid)))
    values, height, estimate = kind.constrain(grid[seen]), height[seen], kind.constrain(centre)

    ax.plot(values, height, color="C0")
    wald = -(((values - estimate) / (se * np.exp(kind.log_slope(centre)))) ** 2) / 2
    ax.plot(values, np.maximum(wald, 9 * floor), **canvas.NORMAL)
    inside = height >= -(z**2) / 2
    ax.fill_between(values, floor, height, where=inside, color="C0", **canvas.BAND)
    for end, side, words in ((0, "left", "\u2190 limit"), (-1, "right", "limit \u2192")):
        if inside[end]:  # the shading stops with the curve, which must not pass for a limit
            ax.set_title(words, loc=side, fontsize="x-small", color="0.35", pad=2)  # type: ignore[arg-type]
    ax.axhline(-(z**2) / 2, color=canvas.GREY, linewidth=0.6)
    ax.plot(estimate, 0, "o", color="C0", markersize=4)
    canvas.value_axis(ax.xaxis, values[0], values[-1])
    ax.set_ylim(floor, -0.06 * floor)
