"""A study's bias and coverage across its cells."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxlife._base import checks
from jaxlife._base.errors import InputError, unknown
from jaxlife._base.wrapper import unwrap
from jaxlife._plots import canvas
from jaxlife._plots.ticks import Uncrowded

_MARKERS = "osDPXph*d<>1234"  # a triangle up or down means off the scale
_WILD = 8
_SERIES = 20
_TICKS = 12


def bias(
    study: Any,
    *,
    parameter: canvas.Names = None,
    method: canvas.Names = None,
    estimator: canvas.Names = None,
    ax: Any = None,
) -> Any:
    """The bias of each estimator in every cell of a study, with a panel for each parameter.

    Bars reach two Monte Carlo errors. A hollow mark is a mean that a few extreme replications
    dominate. A triangle at the edge is a mark off the scale, with its value.

    Args:
        study: From `jl.study` or `jl.load_study`.
        parameter: The panels to draw: a name such as "c", a label such as "c[1]", or a list.
        method: The label of the method to draw, or a list of them; by default, all.
        estimator: The estimator to draw, or a list of them; by default, all.
        ax: One axes for each panel; by default, a new figure.

    Returns:
        The axes, or an array of them if there are several panels.

    Examples:
        >>> plan = jl.plans.type_ii(10, 5)
        >>> study = jl.study(jl.Model("exponential"), {"rate": 2}, plan, "mle", 200)
        >>> axes = jl.plots.bias(study)
    """
    return _across_cells(as_study(study), "bias", 0.0, parameter, method, estimator, ax)


def coverage(
    study: Any,
    *,
    parameter: canvas.Names = None,
    method: canvas.Names = None,
    estimator: canvas.Names = None,
    ax: Any = None,
) -> Any:
    """The coverage of each interval in every cell of a study, with a panel for each parameter.

    Bars reach two Monte Carlo errors, and a line marks the nominal level.

    Args:
        study: From `jl.study` or `jl.load_study`.
        parameter: The panels to draw: a name such as "c", a label such as "c[1]", or a list.
        method: The label of the method to draw, or a list of them; by default, all.
        estimator: The interval to draw, such as "wald", or a list of them; by default, all.
        ax: One axes for each panel; by default, a new figure.

    Returns:
        The axes, or an array of them if there are several panels.

    Examples:
        >>> plan = jl.plans.type_ii(10, 5)
        >>> study = jl.study(jl.Model("exponential"), {"rate": 2}, plan, "mle", 200)
        >>> axes = jl.plots.coverage(study, estimator="wald")
    """
    return _across_cells(as_study(study), "coverage", study.level, parameter, method, estimator, ax)


def as_study(study: object) -> Any:
    from jaxlife._studies.result import Study

    if not isinstance(study, Study):
        raise InputError(f"Expected the result of jl.study, not a {type(study).__name__}.")
    return study


def _only(rows: list, field: str, wanted: canvas.Names) -> list:
    if wanted is None:
        return rows
    names = wanted if isinstance(wanted, list | tuple) and wanted else [wanted]
    known = list(dict.fromkeys(getattr(row, field) for row in rows))
    names = [checks.canonical(known, name) for name in names]
    for name in names:
        if name not in known:
            raise unknown(field, name, known)
    return [row for row in rows if getattr(row, field) in names]


def _across_cells(
    study: Any,
    measure: str,
    ideal: float,
    parameter: canvas.Names,
    method: canvas.Names,
    estimator: canvas.Names,
    ax: Any,
) -> Any:
    rows = [row for row in unwrap(study).rows if row.measure == measure]
    rows = _only(_only(rows, "method", method), "estimator", estimator)
    if not any(math.isfinite(row.value) for row in rows):
        raise InputError(f"The study has no {measure} to draw: see its table and its diagnostics.")
    labels = list(dict.fromkeys(row.label for row in rows))
    drawn = [labels[which] for which in canvas.chosen(labels, parameter)]
    rows = [row for row in rows if row.label in drawn]
    series = list(dict.fromkeys((row.method, row.estimator) for row in rows))
    if len(series) > _SERIES:
        raise InputError(
            f"{len(series)} estimators cannot be told apart in one plot. Choose up to {_SERIES} "
            "with method= or estimator=."
        )
    cells = {
        cell: x for x, cell in enumerate(sorted({(r.truth, r.plan) for r in unwrap(study).rows}))
    }
    methods = list(dict.fromkeys(row.method for row in unwrap(study).rows))
    kinds, styles = list(dict.fromkeys(row.estimator for row in unwrap(study).rows)), {}
    for name, kind in series:
        rank, colour = kinds.index(kind), f"C{methods.index(name)}"
        styles[name, kind] = {"color": colour, "marker": _MARKERS[rank % len(_MARKERS)], "ms": 4}

    crowd = len(cells) * (len(series) + 2)
    columns = 1 if crowd > 70 else min(2, len(drawn)) if crowd > 30 else None
    axes, names = canvas.panels(ax, len(drawn), columns), unwrap(study).outline.short_labels()
    for label, one in zip(drawn, axes, strict=True):
        mine = [row for row in rows if row.label == label]
        view = _view(mine, ideal) if measure == "bias" else (-np.inf, np.inf)
        for place, (pair, style) in enumerate(styles.items()):
            shift = 0.75 * ((place + 0.5) / len(series) - 0.5)
            own = [r for r in mine if (r.method, r.estimator) == pair]
            _marks(one, own, cells, shift, style, view)
        if np.isfinite(view).all():
            one.set_ylim(view)
        one.axhline(ideal, color=canvas.INK, linewidth=0.8, zorder=1)
        one.set_title(canvas.typed(names[label]), fontsize="medium", pad=8, **canvas.PLAIN)
        one.set_ylabel(measure.capitalize())
        _cell_axis(one, list(cells))
        if missing := sum(not math.isfinite(row.value) for row in mine):
            one.set_title(f"{missing} not finite", loc="right", fontsize="x-small", color="0.35")
    keys = [canvas.key(f"{m}: {e}", linestyle="none", **style) for (m, e), style in styles.items()]
    if any(row.ruled_by_few for row in rows):
        keys.append(
            canvas.key("dominated by a few replications", ls="none", marker="o", mfc="white")
        )
    canvas.shared_legend(axes, ax, keys)
    return canvas.returned(axes)


def _view(rows: list, ideal: float) -> tuple[float, float]:
    """The heights to show: all, unless a few marks lie so far out that they flatten the rest."""
    rows = [row for row in rows if math.isfinite(row.value)]
    errors = np.nan_to_num([[-2 * row.mc_se, 2 * row.mc_se] for row in rows], posinf=0, neginf=0)
    ends = np.reshape([row.value - ideal for row in rows], (-1, 1)) + errors.reshape(-1, 2)
    sizes = abs(ends).max(1)
    tame = sizes <= _WILD * (np.quantile(sizes, 0.7, method="lower") if len(rows) > 2 else np.inf)
    if tame.all() or not sizes[tame].any():
        return -np.inf, np.inf
    low, high = ends[tame].min(initial=0), ends[tame].max(initial=0)
    return ideal + low - 0.25 * (high - low), ideal + high + 0.25 * (high - low)


def _marks(
    ax: Axes, rows: list, cells: dict, shift: float, style: dict[str, Any], view: tuple
) -> None:
    for row in rows:
        if math.isfinite(row.value) and not view[0] <= row.value <= view[1]:
            above = row.value > view[1]
            place = cells[row.truth, row.plan] + shift, view[int(above)]
            ax.plot(*place, "^" if above else "v", color=style["color"], ms=5, clip_on=False)
            words = {"va": "top" if above else "bottom", "ha": "center", "fontsize": "x-small"}
            offset = {"xytext": (0, -5 if above else 5), "textcoords": "offset points"}
            ax.annotate(f"{float(f'{row.value:.2g}'):.5g}", place, **words, **offset)  # type: ignore[arg-type]
    for unstable in (False, True):
        mine = [r for r in rows if bool(r.ruled_by_few) == unstable and view[0] < r.value < view[1]]
        if mine:
            x = [cells[row.truth, row.plan] + shift for row in mine]
            errors = np.nan_to_num([2 * row.mc_se for row in mine], posinf=0.0)
            face = "white" if unstable else style["color"]
            values = [row.value for row in mine]
            ax.errorbar(x, values, errors, ls="none", elinewidth=0.8, mfc=face, **style)


def _cell_axis(ax: Axes, cells: list[tuple[int, int]]) -> None:
    truths, plans = (len(set(numbers)) > 1 for numbers in zip(*cells, strict=True))
    name = "Truth / plan" if truths and plans else "Truth" if truths else "Plan"
    texts = [f"{t}/{p}" if truths and plans else str(t if truths else p) for t, p in cells]
    step = math.ceil(len(cells) / _TICKS)
    ax.xaxis.set_major_locator(Uncrowded(ticker.FixedLocator(range(0, len(cells), step))))
    ax.xaxis.set_major_formatter(lambda x, _: texts[int(np.clip(round(x), 0, len(texts) - 1))])
    ax.set(xlabel=name, xlim=(-0.5, len(cells) - 0.5))
    if len(cells) <= 5 * _TICKS:
        for place in range(1, len(cells), 2):
            ax.axvspan(place - 0.5, place + 0.5, color="0.95", linewidth=0, zorder=0)
