"""Distributions of draws: a bootstrap's estimates, and a posterior's chains."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxlife._base.errors import InputError, NoMLEError
from jaxlife._base.wrapper import unwrap
from jaxlife._bayes.marginals import Marginals
from jaxlife._intervals.bootstrap import Bootstrap
from jaxlife._plots import canvas
from jaxlife._quantities.target import Of, Target

_TAIL = 0.002  # of the draws, which may lie beyond each end of a histogram
_TRACE = 1000  # points of one chain
_BARS = "#9db8d2"
_LIMIT: dict[str, Any] = {"color": canvas.INK, "linestyle": "--", "linewidth": 1}


def bootstrap(
    result: Bootstrap,
    *,
    parameter: canvas.Names = None,
    of: Of = None,
    method: str = "percentile",
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """A histogram of the resampled estimates of each parameter or quantity, with an interval.

    Args:
        result: From `jl.bootstrap`.
        parameter: The panels to draw: a name such as "c", a label such as "c[A]", or a list.
        of: Quantities from `jl.quantities`, to draw instead of the parameters.
        method: The interval to mark: "percentile", "studentized", "bca" or "normal".
        level: Its confidence level.
        ax: One axes for each panel; by default, a new figure.

    Returns:
        The axes, or an array of them if there are several panels.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> axes = jl.plots.bootstrap(jl.bootstrap(fit, 1000))
    """
    if not isinstance(result, Bootstrap):
        raise InputError(f"Expected the result of jl.bootstrap, not a {type(result).__name__}.")
    if not result.used:
        raise NoMLEError(f"None of the {result.replications:,} resamples has an estimate to draw.")
    target = unwrap(result).fit.target_of(of)
    drawn = canvas.chosen(target.labels, parameter)
    interval = result.interval(method, level, of=of)
    values = target.natural(unwrap(result).run(target).draws.linked)
    axes = canvas.panels(ax, len(drawn))
    for which, one in zip(drawn, axes, strict=True):
        _histogram(
            one,
            values[:, which],
            unwrap(interval).estimate[which],
            unwrap(interval).limits[:, which],
        )
        one.set_xlabel(canvas.typed(target.labels[which]), **canvas.PLAIN)
        one.set_ylabel("Resamples")
    keys = [
        canvas.key(f"{result.used:,} of {result.replications:,} resamples", color=_BARS, lw=6),
        canvas.key("estimate"),
        canvas.key(f"{100 * interval.level:g}% {method} interval", **_LIMIT),
    ]
    canvas.shared_legend(axes, ax, keys)
    return canvas.returned(axes)


def traces(
    posterior: Any,
    *,
    parameter: canvas.Names = None,
    of: Of = None,
    method: str = "equal_tail",
    level: float = 0.95,
    ax: Any = None,
) -> np.ndarray:
    """The chains of each parameter or quantity, beside a histogram of all their draws.

    Args:
        posterior: From `jl.posterior`, for one sample.
        parameter: The rows to draw: a name such as "c", a label such as "c[A]", or a list.
        of: Quantities from `jl.quantities`, to draw instead of the parameters.
        method: The interval to mark: "equal_tail" or "hpd".
        level: Its credible level.
        ax: Two axes for each row; by default, a new figure.

    Returns:
        The axes, as an array of the shape (rows, 2).

    Examples:
        >>> sample = jl.read({"time": [50, 100, 150]})
        >>> axes = jl.plots.traces(jl.posterior(jl.Model("exponential"), sample, "gamma(1,100)"))
    """
    marginals = unwrap(as_posterior(posterior))
    target = Target.of(marginals.sampling.layout, of)
    labels = target.labels
    chains = np.moveaxis(Marginals(marginals.sampling, marginals.chains, target).values[0], 0, -1)
    drawn = canvas.chosen(labels, parameter)
    interval = posterior.interval(method, level, of=of)
    axes = canvas.panels(ax, 2 * len(drawn), columns=2, height=1.75)
    for which, left, right in zip(drawn, axes[::2], axes[1::2], strict=True):
        values, name = chains[..., which], canvas.typed(labels[which], 24)
        _trace(left, values)
        left.set_ylabel(name, **canvas.PLAIN)
        _histogram(right, values.ravel(), np.median(values), unwrap(interval).limits[:, which])
        right.set_xlabel(canvas.typed(labels[which]), **canvas.PLAIN)
        right.set_ylabel("Draws")
    keys = [
        canvas.key("median"),
        canvas.key(f"{100 * interval.level:g}% {method} interval", **_LIMIT),
    ]
    colours = [canvas.key(f"chain {n + 1}", color=f"C{n}") for n in range(len(chains))]
    canvas.shared_legend(axes, ax, colours * (len(chains) <= canvas.CURVES) + keys)
    return np.array(axes, object).reshape(-1, 2)


def as_posterior(posterior: object) -> Any:
    from jaxlife._bayes.result import Posterior

    if not isinstance(posterior, Posterior):
        raise InputError(f"Expected the result of jl.posterior, not a {type(posterior).__name__}.")
    if posterior.sample.replications is not None:
        raise InputError("Expected the posterior of one sample, not of a batch. Take batch[i].")
    return posterior


def _trace(ax: Axes, chains: np.ndarray) -> None:
    """A long chain keeps the least and greatest draw of each stretch, so no excursion is lost."""
    count = chains.shape[1]
    for number, chain in enumerate(chains):
        kept = np.arange(count)
        if count > _TRACE:
            stretches = np.array_split(kept, _TRACE // 2)
            kept = np.unique([(s[chain[s].argmin()], s[chain[s].argmax()]) for s in stretches])
        ax.plot(kept + 1, chain[kept], color=f"C{number}", linewidth=0.4, alpha=0.7)
    finite = chains[np.isfinite(chains)]
    if len(finite) and finite.min() > 1e-200 and finite.max() < 1e200:
        canvas.value_axis(ax.yaxis, finite.min(), finite.max())
    ax.set(xlabel="Draw", xlim=(0, count))


def _histogram(ax: Axes, values: np.ndarray, centre: float, limits: np.ndarray) -> None:
    """A few extreme draws would squeeze the rest into one bar: they are counted, not drawn."""
    finite = values[np.abs(values) < 1e200]
    if len(finite):
        low, high = np.quantile(finite, [_TAIL, 1 - _TAIL])
        room = 0.3 * (high - low)
        near = finite[(finite >= low - room) & (finite <= high + room)]
        low, high = (near.min(), near.max()) if len(near) else (finite.min(), finite.max())
        if high - low <= 1e-9 * abs(high):  # a constant, but for rounding
            low, high = low - (0.05 * abs(low) or 0.5), high + (0.05 * abs(high) or 0.5)
        logarithmic = low > 1e-200 and canvas.value_axis(ax.xaxis, low, high)
        bars = int(np.clip(np.sqrt(len(finite)), 8, 50))
        edges = (np.geomspace if logarithmic else np.linspace)(low, high, bars + 1)
        counts = np.histogram(finite, edges)[0]
        ax.stairs(counts, edges, fill=True, color=_BARS)
        ax.set_ylim(0, 1.15 * counts.max())
    if hidden := len(values) - (counts.sum() if len(finite) else 0):
        note = f"{hidden:,} not shown"
        ax.set_title(note, loc="right", fontsize="x-small", color="0.35", pad=2)
    for value, style in ((centre, {"color": canvas.INK}), (limits[0], _LIMIT), (limits[1], _LIMIT)):
        if abs(value) < 1e200 and (value > 0 or ax.get_xscale() == "linear"):
            ax.axvline(value, **style)
