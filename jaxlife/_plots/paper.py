"""Plots on which a good fit is a straight line: probability paper, and residuals."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from jaxlife._base import checks
from jaxlife._base.errors import InputError, NoMLEError
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.fit import Fit
from jaxlife._numerics.arrays import concatenate
from jaxlife._numerics.monte_carlo import normal_limit
from jaxlife._plots import canvas, empirical
from jaxlife._plots.hazards import fitted
from jaxlife._plots.strata import (
    Stratum,
    as_fit,
    cause_sets,
    read_columns,
    strata,
    time_range,
    times_of,
)
from jaxlife._sample.records import MASKED, Records
from jaxlife._sample.sample import records_of


class _Paper(NamedTuple):
    title: str
    height: Callable[[Any], Any]  # of a share failed
    share: Callable[[Any], Any]  # the inverse

    def scale(self) -> tuple[Callable, Callable]:
        """The same, safe at whatever matplotlib asks about."""
        return (
            lambda share: self.height(np.clip(share, 1e-300, 1 - 1e-16)),
            lambda height: self.share(np.clip(height, -700, 700)),
        )


_PAPERS = {
    "weibull": _Paper("Weibull", lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "lognormal": _Paper("lognormal", special.ndtri, special.ndtr),
    "loglogistic": _Paper("log-logistic", special.logit, special.expit),
    "inverse_weibull": _Paper(
        "inverse Weibull", lambda p: -np.log(-np.log(p)), lambda y: np.exp(-np.exp(-y))
    ),
}
# In the order in which they get room on the axis.
_TICKS = (
    *(0.5, 0.1, 0.9, 0.01, 0.99, 0.001, 0.999, *10.0 ** -np.arange(4, 13), 0.9999, 0.99999),
    *(0.05, 0.2, 0.02, 0.7, 0.3, 0.95, 0.005, 0.002, 0.8, 0.4, 0.6, 0.03, 5e-4, 2e-4, 5e-5, 2e-5),
)
_ESTIMATES = 6  # that fit in a corner
_FURTHEST = 10  # times a quantile: how far its band is followed


class _Series(NamedTuple):
    name: str
    points: tuple[np.ndarray, np.ndarray]  # times and shares failed
    curve: tuple[np.ndarray, np.ndarray] | None
    band: np.ndarray | None = None  # the lower and upper shares failed, at the curve's times


def probability(
    fit: Fit,
    *,
    paper: str | None = None,
    line: Any = None,
    cause: Any = None,
    covariates: Any = None,
    at: Any = None,
    p: Any = None,
    level: float | None = 0.95,
    ax: Any = None,
) -> Axes:
    """The failures of each line on probability paper, against the fitted distribution.

    Args:
        fit: The fit of one sample. Where it has no estimate, only the points are drawn.
        paper: "weibull", "lognormal", "loglogistic" or "inverse_weibull": the family that is a
            straight line. By default, the one on which the fitted curves are straightest.
        line: The line to draw, or a list of them; by default, all.
        cause: A cause, or a list of them, each as if it acted alone; by default, all together.
        covariates: The one setting to draw, such as `{"volts": 30}`; by default, each one tested.
        at: A further setting to draw, such as that in use, or a list of them.
        p: A share failed, or a list of them, that the curves must reach, such as 0.001 for B0.1.
        level: The level of the pointwise Wald band, or None for none. With over three curves,
            only those of `at` get one.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes. Its heights are shares failed, from 0 to 1, which the ticks show in percent.

    Examples:
        >>> fit = jl.fit(jl.Model("weibull"), jl.datasets.insulating_fluid_progressive())
        >>> axes = jl.plots.probability(fit, p=0.01)
    """
    paper = None if paper is None else checks.choice("paper", paper, _PAPERS)
    sets = cause_sets(as_fit(fit).sample, cause)
    found = strata(fit.sample, fit, line, covariates, len(sets))
    settings = [] if at is None else at if isinstance(at, list | tuple) else [at]
    added = [x for one in settings for x in strata(fit.sample, fit, line, one, len(sets))]
    found = list({x.name: x for x in (*found, *added)}.values())
    reach = [] if p is None else [checks.fraction("p", x) for x in np.ravel(np.asarray(p, object))]
    if (count := len(found) * len(sets)) > canvas.CURVES:
        raise InputError(
            f"That would be {count} curves, and over {canvas.CURVES} cannot be told apart. "
            "Give fewer settings in at=, or choose among those tested with covariates=."
        )
    further = {x.name for x in added}
    banded = {x.name for x in found} if count <= canvas.BANDS else further
    level = canvas.band_level(level, len(banded) * len(sets), fit) if banded else None
    z = normal_limit(level) if level else 0.0
    pairs = list(itertools.product(found, sets))
    series = [_series(fit, x, *causes, reach, z * (x.name in banded)) for x, causes in pairs]
    paths = [one.points for one in series if len(one.points[0])]
    curves = [one.curve for one in series if one.curve is not None]
    if not paths and not curves:
        raise InputError("Probability paper needs failures, and there are none to draw.")
    sheet = _PAPERS[paper] if paper else min(_PAPERS.values(), key=lambda p: _bend(p, curves))

    (axes,), keys = canvas.panels(ax, 1), []
    asked = itertools.compress(series, (x.name in further for x, _ in pairs))
    untested = [x.curve for x in asked if x.curve and not reach]
    seen = [shares for _, shares in (*(paths or curves), *untested)]
    low, high = _limits(sheet, np.concatenate([*seen, reach]))
    if not axes.get_autoscaley_on() and axes.get_yscale() == "function":  # an earlier plot's
        low, high = min(low, axes.get_ylim()[0]), max(high, axes.get_ylim()[1])
    for name, (times, shares), curve, band in series:
        kept = empirical.thinned(np.log(times), sheet.height(shares), squares=150)
        colour = axes.plot(times[kept], shares[kept], **canvas.FAILED)[0].get_color()
        if curve is not None:
            axes.plot(*curve, color=colour, linewidth=1.3)
        if curve is not None and band is not None:
            axes.fill_between(curve[0], *band, color=colour, **canvas.BAND)
        if name:
            keys.append(canvas.key(name, color=colour, linewidth=3))
    for share in reach:
        axes.axhline(share, color=canvas.GREY, linewidth=0.8)
    canvas.log_axis(axes.xaxis, *axes.dataLim.intervalx)
    axes.set_yscale("function", functions=sheet.scale())
    axes.set(ylim=(low, high), xlabel="Time", ylabel=f"Percent failed, on {sheet.title} paper")
    axes.yaxis.set_major_locator(ticker.FixedLocator(_ticks(sheet, low, high)))
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.7g}")
    axes.grid(color="0.9", linewidth=0.6)
    keys += [canvas.key("observed", **canvas.FAILED)] * bool(paths)
    keys += [canvas.key("fitted", linewidth=1.3), *canvas.band_key(level)] * bool(curves)
    if count > canvas.BANDS and canvas.is_ours(ax):  # the lines leave no corner free
        canvas.legend_beside(axes, keys)
    else:
        canvas.legend(axes, keys, "upper left" if len(keys) < 5 else "best")
    if curves and not axes.get_title("right"):
        axes.set_title(_estimates(fit), loc="right", fontsize="small", **canvas.PLAIN)
    return axes


def _estimates(fit: Fit) -> str:
    layout = unwrap(fit).layout
    pairs = zip(layout.labels, layout.natural(unwrap(fit).theta), strict=True)
    known = ((label, float(f"{x:.4g}")) for label, x in pairs if not np.isnan(x))
    words = [f"{canvas.typed(label)} = {x:.7g}" for label, x in known]
    rows = (",   ".join(words[at : at + 2]) for at in range(0, len(words), 2))
    return "\n".join(rows) if len(words) <= _ESTIMATES else ""


def _series(
    fit: Fit, stratum: Stratum, name: str | None, causes: list[int], reach: list[float], z: float
) -> _Series:
    """Its band is `z` standard errors wide on each side, and it has none if that is 0."""
    records, alone = stratum.records, len(causes) < len(fit.sample.causes)
    if alone and ((records.outcome == MASKED).any() or records.is_interval().any()):
        raise InputError(
            "One cause's points need exact failure times and no masked causes. Leave out cause=, "
            "to draw all causes together."
        )
    times = shares = np.zeros(0)
    if len(records.time):
        seen = empirical.survival(fit.sample, records, cause=causes[0] if alone else None)
        times, shares = seen.failed()
    first, end = time_range(fit, stratum)
    first = times[0] if len(times) and times[0] < end else first
    if reach and (wanted := times_of(fit, stratum, reach, causes)):
        wanted = _band_times(fit, stratum, causes, reach, wanted, z) if z else wanted
        first, end = min(first, wanted[0]), max(end, wanted[1])
    elif (
        len(records.time) and not len(times) and (wanted := times_of(fit, stratum, [0.01], causes))
    ):
        end = max(end, wanted[1])  # or a stratum without failures could lie below the paper
    margin = max(end / first, 2) ** 0.1
    grid = np.geomspace(first / margin, end * margin, 200)
    entry = empirical.first_entry(records)
    model = fitted(fit, stratum.line, np.r_[entry or end, grid], stratum.setting)
    if model is None or not model.cumulative[:, causes].any():
        given = f"of those alive at {entry:.4g}" if entry else ""
        return _Series(stratum.named(name, "no estimate", given), (times, shares), None)
    failed = -np.expm1(-model.cumulative[:, causes].sum(1))
    if entry:  # the fit supplies the share lost before anything was seen
        shares = failed[0] + (1 - failed[0]) * shares
    inside = (failed[1:] > 0) & (failed[1:] < 1)
    words = stratum.named(name, f"as fitted up to entry at {entry:.4g}" if entry else "")
    band = model.band(causes, z)[:, 1:][:, inside] if z else None
    return _Series(words, (times, shares), (grid[inside], failed[1:][inside]), band)


def _band_times(
    fit: Fit,
    stratum: Stratum,
    causes: list[int],
    reach: list[float],
    times: tuple[float, float],
    z: float,
) -> tuple[float, float]:
    """Widen the times at which a curve has these shares, until its band has left them too.

    Otherwise the end of the band could be read as the limit of a quantile.
    """
    steps = np.geomspace(1, _FURTHEST, 100)
    before, after = times[0] / steps, times[1] * steps
    model = fitted(fit, stratum.line, np.r_[before, after], stratum.setting)
    if model is None:
        return times
    lower, upper = model.band(causes, z)
    clear = upper[: len(steps)] < min(reach), lower[len(steps) :] > max(reach)
    return before[clear[0].argmax()], after[clear[1].argmax()]  # the first, if it is never clear


def _bend(paper: _Paper, curves: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """The share of the curves' variance that straight lines leave, rounded to keep ties."""
    paths = [(np.log(t), paper.height(shares)) for t, shares in curves if len(t) > 2]
    return round(sum(1 - np.corrcoef(x, y)[0, 1] ** 2 for x, y in paths if np.ptp(y) > 0), 9)


def _limits(paper: _Paper, shares: np.ndarray) -> tuple[float, float]:
    low, high = paper.height(np.clip([shares.min(), shares.max()], 1e-12, 1 - 1e-12))
    margin = max(0.06 * (high - low), 0.5 - (high - low) / 2)
    return float(paper.share(low - margin)), min(float(paper.share(high + margin)), 1 - 1e-12)


def _ticks(paper: _Paper, low: float, high: float) -> list[float]:
    gap = 0.055 * (paper.height(high) - paper.height(low))
    kept: list[float] = []
    for share in _TICKS:
        if low <= share <= high and all(
            abs(paper.height(share) - paper.height(other)) > gap for other in kept
        ):
            kept.append(share)
    return sorted(kept)


def residuals(fit: Fit, *, line: Any = None, ax: Any = None) -> Axes:
    """Cox-Snell residuals, which check a fit even where every unit has its own covariates.

    A unit's residual is its fitted cumulative hazard when it left. Under the model these are
    censored unit exponentials, so their own cumulative hazard follows the diagonal.

    Args:
        fit: The fit of one sample without interval rows.
        line: The line to draw, or a list of them; by default, all. Over ten are pooled.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> rows = {"time": [90, 110, 20, 30], "volts": [10, 10, 20, 20]}
        >>> model = jl.Model("exponential", log_linear={"rate": "volts"})
        >>> fit = jl.fit(model, jl.read(rows, covariates=["volts"]))
        >>> axes = jl.plots.residuals(fit)
    """
    sample, columns = as_fit(fit).sample, read_columns(fit)
    lines, records = canvas.positions("line", line, sample.lines), records_of(sample)
    if records.take(np.isin(records.line, lines)).is_interval().any():
        raise InputError("Residuals need exact times, not interval rows. Use jl.plots.survival.")
    found = [
        (
            canvas.called("line", sample.lines[index]),
            _residuals(fit, index, records.take(records.line == index), columns),
        )
        for index in lines
        if (records.line == index).any()
    ]
    parts = [(name, part) for name, part in found if part is not None]
    if not parts:
        raise NoMLEError(f"Residuals need a line with units and an estimate. {fit.message or ''}")
    keys = [
        canvas.key(canvas.remarked(name, "no estimate"), linestyle="none")
        for name, x in found
        if x is None
    ]
    if len(found) > canvas.CURVES:
        pooled = concatenate(vars(part) for _, part in parts)
        keys, parts = [], [(f"{len(parts):,} lines", Records(**pooled))]

    (axes,) = canvas.panels(ax, 1)
    for name, part in parts:
        expected, shares = empirical.survival(sample, part).failed()
        observed = -np.log1p(-shares)
        kept = empirical.thinned(expected, observed, squares=150)
        colour = axes.plot(expected[kept], observed[kept], **canvas.FAILED)[0].get_color()
        keys += [canvas.key(name, **canvas.FAILED, color=colour)] if name else []
    axes.axline((0, 0), slope=1, color=canvas.INK, linewidth=1)
    canvas.legend(axes, [*keys, canvas.key("the model", linewidth=1)])
    axes.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
    return axes


def _residuals(fit: Fit, line: int, records: Records, columns: list[str]) -> Records | None:
    """The records on the clock of their fitted cumulative hazard, started at each one's entry."""
    units = {name: records.covariates[name] for name in columns}

    def lived(times: np.ndarray) -> np.ndarray | None:
        model = fitted(fit, line, np.where(times > 0, times, records.time.max()), units)
        return None if model is None else np.where(times > 0, model.cumulative.sum(1), 0.0)

    time = lived(records.time)
    if time is None:
        return None
    if records.entry is not None and records.entry.any():
        time = time - lived(records.entry)
    return dataclasses.replace(records, time=time, entry=None, upper=None, covariates={})
