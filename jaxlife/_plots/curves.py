"""Survival, incidence and hazard against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxlife._base.errors import InputError, NoMLEError, warn
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.fit import Fit
from jaxlife._numerics.monte_carlo import normal_limit
from jaxlife._plots import canvas, empirical
from jaxlife._plots.empirical import Empirical
from jaxlife._plots.hazards import Hazards, fitted, time_grid
from jaxlife._plots.strata import Stratum, as_fit, cause_sets, last_time, strata, time_range
from jaxlife._sample.sample import Sample, as_sample

_FITTED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.6}
_TICKS = 100  # of withdrawals, on one curve


def survival(
    result: Fit | Sample,
    *,
    line: Any = None,
    covariates: Any = None,
    level: float | None = 0.95,
    ax: Any = None,
) -> Axes:
    """The Kaplan-Meier estimate of each line, against its fitted survival from all causes.

    Where intervals overlap it is Turnbull's estimate, with a box wherever it falls, and no band.

    Args:
        result: A fit; or a sample, for the Kaplan-Meier estimate alone.
        line: The line to draw, or a list of them; by default, all.
        covariates: The one setting to draw, such as `{"volts": 30}`; by default, each one tested.
        level: The level of the pointwise band, or None for none. Over three curves get none.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> axes = jl.plots.survival(fit)
    """
    sample, fit = _parts(result)
    found = strata(sample, fit, line, covariates)
    level = canvas.band_level(level, len(found))
    seen = [_tried(fit, empirical.survival, sample, stratum, level) for stratum in found]
    plot = _Overlay(ax, fit, found, level)
    for stratum, curve in zip(found, seen, strict=True):
        times, model = plot.model(stratum)
        values = None if model is None else np.exp(-model.cumulative.sum(1))
        colour = plot.add(stratum, None, curve, 1.0, times, values)
        if curve is not None and curve.steps and 0 < (curve.withdrawals > 0).sum() <= _TICKS:
            left = curve.withdrawals > 0
            plot.ax.plot(curve.time[left], curve.value[left], color=colour, **canvas.WITHDRAWN)
            plot.styles["withdrawn"] = canvas.key("withdrawn", **canvas.WITHDRAWN)
    plot.finish("Survival", "Kaplan-Meier")
    canvas.from_zero(plot.ax, y=plot.ax.get_ylim()[0] < 0)
    return plot.ax


def incidence(
    result: Fit | Sample,
    *,
    line: Any = None,
    cause: Any = None,
    covariates: Any = None,
    level: float | None = 0.95,
    ax: Any = None,
) -> Axes:
    """The Aalen-Johansen estimate of each line and cause, against its fitted cumulative incidence.

    Args:
        result: A fit; or a sample, for the Aalen-Johansen estimate alone.
        line: The line to draw, or a list of them; by default, all.
        cause: The cause to draw, or a list of them; by default, all.
        covariates: The one setting to draw, such as `{"volts": 30}`; by default, each one tested.
        level: The level of the pointwise band, or None for none. Over three curves get none.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> axes = jl.plots.incidence(jl.datasets.hoel_mice(), line="germ-free")
    """
    sample, fit = _parts(result)
    causes = canvas.positions("cause", cause, sample.causes)
    found = strata(sample, fit, line, covariates, len(causes))
    level = canvas.band_level(level, len(found) * len(causes))
    seen = [_tried(fit, empirical.incidences, sample, stratum, level) for stratum in found]
    plot = _Overlay(ax, fit, found, level)
    for stratum, curves in zip(found, seen, strict=True):
        times, model = plot.model(stratum)
        for index in causes:
            values = None if model is None else model.incidence()[:, index]
            plot.add(stratum, sample.causes[index], curves and curves[index], 0.0, times, values)
    plot.finish("Cumulative incidence", "Aalen-Johansen")
    canvas.from_zero(plot.ax, y=True)
    return plot.ax


def hazard(
    fit: Fit,
    *,
    line: Any = None,
    cause: Any = None,
    covariates: Any = None,
    level: float | None = 0.95,
    ax: Any = None,
) -> Axes:
    """The fitted hazard of each line, with a pointwise Wald band made on the log scale.

    Args:
        fit: The fit of one sample.
        line: The line to draw, or a list of them; by default, all.
        cause: A cause, or a list of them, for a curve each; by default, the sum of all causes.
        covariates: The one setting to draw, such as `{"volts": 30}`; by default, each one tested.
        level: The level of the band, or None for none. Over three curves get none.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> axes = jl.plots.hazard(fit, level=0.9)
    """
    sample = as_fit(fit).sample
    sets = cause_sets(sample, cause)
    found = strata(sample, fit, line, covariates, len(sets))
    level = canvas.band_level(level, len(found) * len(sets), fit)
    grids = [np.linspace(0, time_range(fit, s)[1], 401)[1:] for s in found]
    models = [fitted(fit, s.line, t, s.setting) for s, t in zip(found, grids, strict=True)]
    if all(model is None for model in models):
        raise NoMLEError(f"A hazard plot needs an estimate. {fit.message}")

    (axes,), keys, peaks, tops = canvas.panels(ax, 1), [], [], []
    z = normal_limit(level) if level else 0.0
    for stratum, times, model in zip(found, grids, models, strict=True):
        for name, causes in sets:
            if model is None or np.isneginf(model.log_hazard[:, causes]).all():
                keys.append(canvas.key(stratum.named(name, "no estimate"), linestyle="none"))
                continue
            log, se = model.hazard(causes)
            with np.errstate(over="ignore", invalid="ignore"):
                rate, lower, upper = (np.exp(log + side * z * se) for side in (0, -1, 1))
            colour = axes.plot(times, rate)[0].get_color()
            if level:
                axes.fill_between(times, lower, upper, color=colour, **canvas.BAND)
            # A hazard that is infinite at 0 would flatten the rest.
            later = np.isfinite(rate) & (times >= 0.02 * times[-1])
            peaks.append(rate[later].max(initial=0))
            tops.append(np.fmin(upper[later], 3 * peaks[-1]).max(initial=0))
            keys += [canvas.key(stratum.named(name), color=colour)] * bool(stratum.named(name))
    canvas.legend(axes, keys + canvas.band_key(level))
    axes.set(xlabel="Time", ylabel="Hazard")
    if axes.get_yscale() != "linear":
        axes.autoscale(axis="y")
    elif max(peaks, default=0) > 30 * min(peaks, default=0) > 0:
        canvas.log_axis(axes.yaxis, min(peaks) / 100, 2 * max(tops))
        axes.set_ylim(min(peaks) / 100, 2 * max(tops))
    elif max(tops, default=0) > 0:
        earlier = 0 if axes.get_autoscaley_on() else axes.get_ylim()[1]
        axes.set_ylim(0, max(1.05 * max(tops), earlier))
    canvas.from_zero(axes, y=False)
    return axes


def _parts(result: object) -> tuple[Sample, Fit | None]:
    if isinstance(result, Sample):
        return as_sample(result), None
    if not isinstance(result, Fit):
        raise InputError(f"Expected a fit or a sample, not a {type(result).__name__}.")
    return as_fit(result).sample, result


def _tried(fit: Fit | None, estimate: Any, sample: Sample, stratum: Stratum, level: Any) -> Any:
    """An empirical estimate, or None where there is none but a fitted curve may be drawn."""
    if not len(stratum.records.time):
        return None
    try:
        return estimate(sample, stratum.records, level or 0.95)
    except InputError as error:
        if fit is None or np.isnan(unwrap(fit).theta).all():
            raise
        warn(f"Only the fitted curve is drawn. {error}")
        return None


class _Overlay:
    """Empirical and fitted curves in pairs of one colour."""

    def __init__(self, ax: Any, fit: Fit | None, found: list[Stratum], level: float | None) -> None:
        (self.ax,), self.fit, self.level = canvas.panels(ax, 1), fit, level
        self.end = max(last_time(s.records) for s in found) or time_range(fit, found[0])[1] or 1.0
        self.keys: list[canvas.Key] = []
        self.styles: dict[str, canvas.Key] = {}
        self.steps: set[bool] = set()

    def model(self, stratum: Stratum) -> tuple[np.ndarray, Hazards | None]:
        """The fit among the units that reach the first entry, as the empirical estimate is."""
        start = empirical.first_entry(stratum.records)
        times = time_grid(start, self.end)
        model = None if self.fit is None else fitted(self.fit, stratum.line, times, stratum.setting)
        if model is not None and start > 0:
            model = model._replace(cumulative=model.cumulative - model.cumulative[0])
        return times, model

    def add(
        self,
        stratum: Stratum,
        cause: str | None,
        curve: Empirical | None,
        first: float,
        times: np.ndarray,
        values: np.ndarray | None,
    ) -> Any:
        start, remarks = empirical.first_entry(stratum.records), []
        path: Any = ([], []) if values is None else (times, values)
        colour: Any = self.ax.plot(*path, **_FITTED, zorder=3)[0].get_color()
        if curve is not None:
            empirical.draw(self.ax, curve, (start, first), colour, bool(self.level))
            if curve.start is None:
                self.steps.add(curve.steps)
            else:
                box = Patch(facecolor=(canvas.INK, 0.35), edgecolor=canvas.INK)
                self.styles["Turnbull"] = box, "Turnbull, falling within each box"
        if values is not None:
            self.styles["fitted"] = canvas.key("fitted", **_FITTED)
        elif self.fit is not None:
            remarks.append("no estimate")
        if start > 0:
            remarks.append(f"of those alive at {start:.4g}")
        if words := stratum.named(cause, *remarks):
            self.keys.append(canvas.key(words, color=colour, linewidth=3))
        return colour

    def finish(self, quantity: str, estimator: str) -> None:
        marks, level = [], self.level
        if True in self.steps:
            marks += [canvas.key(estimator, linewidth=1), *canvas.band_key(level)]
        if False in self.steps:
            words = f"{estimator}, {100 * level:g}% limits" if level else estimator
            marks.append(canvas.key(words, marker="o", markersize=4, linestyle="none"))
        canvas.legend(self.ax, [*self.keys, *marks, *self.styles.values()])
        self.ax.set(xlabel="Time", ylabel=quantity)
