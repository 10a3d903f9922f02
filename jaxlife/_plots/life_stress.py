"""Life against stress, for an accelerated test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife._base import checks
from jaxlife._base.errors import InputError, unknown
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.fit import Fit
from jaxlife._model.covariates import coded
from jaxlife._plots import canvas, empirical
from jaxlife._plots.strata import as_fit, used_covariates
from jaxlife._quantities.of_line import quantile
from jaxlife._sample.profiles import changing
from jaxlife._sample.records import WITHDRAWN
from jaxlife._sample.sample import records_of

_STRESSES = 25
_DASHES = ("-", "--", ":", "-.")
_WITHDRAWN = canvas.WITHDRAWN | {"marker": "_"}  # a tick across the time axis, which is upright


def life_stress(
    fit: Fit,
    stress: str | None = None,
    *,
    p: Any = (0.1, 0.5),
    at: Any = None,
    line: Any = None,
    covariates: Mapping[str, Any] | None = None,
    level: float | None = 0.95,
    ax: Any = None,
) -> Axes:
    """Fitted quantiles of life against one stress, with the units that were tested at each.

    Args:
        fit: The fit of one sample, by a model with a covariate.
        stress: The covariate along the axis. It may be left out if the model has only one.
        p: Up to four shares failed, for a curve each. The first gets the band.
        at: A stress that was not tested, such as that in use, or a list. The curves reach it.
        line: The line to draw, or a list of them; by default, all.
        covariates: The value of each other covariate. Only the units that have it are drawn.
        level: The level of the pointwise Wald band, made on the log scale, or None for none.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20]}
        >>> model = jl.Model("exponential", log_linear={"rate": "volts"})
        >>> fit = jl.fit(model, jl.read(rows, covariates=["volts"]))
        >>> axes = jl.plots.life_stress(fit, at=5)
    """
    unwrap(as_fit(fit)).require_estimates("A life-stress plot")
    others, sample = dict(covariates or {}), fit.sample
    stress = _stress(fit, stress, others)
    shares = [checks.fraction("p", x) for x in np.ravel(np.asarray(p, object))]
    shares = list(dict.fromkeys(shares))
    checks.whole("The number of shares in p", len(shares), 1, len(_DASHES))
    marked = (
        [] if at is None else [checks.number("at", x) for x in np.ravel(np.asarray(at, object))]
    )
    lines, records = canvas.positions("line", line, sample.lines), records_of(sample)
    checks.whole("The number of lines to draw", len(lines), 1, canvas.CURVES)
    level = canvas.band_level(level, len(lines), fit)
    tested, matches = records.covariates[stress], records.count > 0
    for name, value in others.items():
        matches &= records.covariates[name] == coded(name, value, sample.factors)
    low, high = min([tested.min(), *marked]), max([tested.max(), *marked])
    grid = np.linspace(low, high, _STRESSES)
    if 0 < 5 * low < high:  # a power of the stress is steep near 0
        grid = np.r_[grid, np.geomspace(low, high, _STRESSES)]
    grid = np.unique(np.r_[grid, marked])

    def lives(index: int, share: float, level: float | None) -> np.ndarray:
        """(3, stresses): the quantile, and its limits."""
        label = sample.lines[index]
        wanted = [quantile(share, line=label, covariates={**others, stress: x}) for x in grid]
        if level is None:
            return np.tile([fit.estimate(x).estimate[0] for x in wanted], (3, 1))
        found = (fit.interval("wald_log", level, of=x) for x in wanted)
        return np.hstack([[x.estimate, x.lower, x.upper] for x in found])

    found = {i: [lives(i, x, level if x == shares[0] else None) for x in shares] for i in lines}
    (axes,), keys = canvas.panels(ax, 1), []
    for index, curves in found.items():
        colour = None
        for (life, *_), dashes in zip(curves, _DASHES, strict=False):
            colour = axes.plot(grid, life, dashes, color=colour, linewidth=1.3)[0].get_color()
        if level:
            axes.fill_between(grid, *curves[0][1:], color=colour, **canvas.BAND)
        mine = records.take(matches & (records.line == index))
        for style, rows in (
            (canvas.FAILED, mine.outcome != WITHDRAWN),
            (_WITHDRAWN, mine.outcome == WITHDRAWN),
        ):
            time = mine.time if mine.upper is None else np.fmax(mine.time, mine.upper)
            x, y = mine.covariates[stress][rows & (time > 0)], time[rows & (time > 0)]
            kept = empirical.thinned(x, np.log(y), squares=150)
            axes.plot(x[kept], y[kept], color=colour, **style)
        if name := canvas.called("line", sample.lines[index]):
            keys.append(canvas.key(name, color=colour, linewidth=3))
    for value in marked:
        axes.axvline(value, color=canvas.GREY, linewidth=0.8)
    canvas.log_axis(axes.yaxis, *axes.dataLim.intervaly)
    axes.set_xlabel(canvas.typed(stress), **canvas.PLAIN)
    axes.set_ylabel("Time")
    for share, dashes in zip(shares, _DASHES, strict=False):
        keys.append(canvas.key(f"{100 * share:g}% failed", linestyle=dashes, linewidth=1.3))
    keys += [*canvas.band_key(level), canvas.key("failed", **canvas.FAILED)]
    if (records.outcome[matches] == WITHDRAWN).any():
        keys.append(canvas.key("withdrawn", **_WITHDRAWN))
    canvas.legend(axes, keys)
    return axes


def _stress(fit: Fit, stress: str | None, others: Mapping[str, Any]) -> str:
    used = used_covariates(fit)
    for name in {*others, stress} - {*used, None}:
        raise unknown("covariate of this model,", name, used)
    left = [name for name in used if name not in others]
    if len(left) != 1 or stress not in (None, left[0]):
        raise InputError(
            "A life-stress plot needs one covariate along its axis, and a value in covariates= for "
            f"each other one. The model has {', '.join(used) or 'none'}."
        )
    if left[0] in fit.sample.factors or set(used) & set(
        changing(records_of(fit.sample).covariates)
    ):
        raise InputError(
            "A life-stress plot needs a stress that is a number, and constant for each unit. Use "
            "jl.plots.probability, with at= for the stress in use."
        )
    return left[0]
