"""What a reader must know about one figure, even of a posterior that is trusted."""

import numpy as np

from jaxlife._bayes import losses, sensitivity
from jaxlife._bayes.marginals import Marginals
from jaxlife._quantities.target import Target


def names(marginals: Marginals, flags: np.ndarray) -> str:
    return labels(marginals.target, flags)


def labels(target: Target, flags: np.ndarray) -> str:
    """Those that have the flag in any replication."""
    found = [str(target.labels[index]) for index in np.flatnonzero(flags.any(0))]
    listed = ", ".join(found[:10]) + (", ..." if len(found) > 10 else "")
    if found and len(flags) > 1:
        return f"{listed} (in {flags.any(1).sum():,} of {len(flags):,} samples)"
    return listed


def on_draws(marginals: Marginals) -> list[str]:
    """A quantity that is undefined at some values of the parameters has no posterior."""
    has_draws = ~np.isnan(marginals.chains.theta).any((1, 2, 3))
    shares = np.isnan(marginals.linked).mean((2, 3)) * has_draws[:, None]
    if listed := names(marginals, shares > 0):
        return [
            f"The figures for {listed} are NaN, since it is undefined at some draws (up to "
            f"{100 * shares.max():.2g}% of them). Define it there, or use a prior that rules those "
            "values out."
        ]
    return []


def on_estimate(
    marginals: Marginals, found: losses.Estimate, sd: np.ndarray | None = None
) -> list[str]:
    remarks = on_draws(marginals)
    if listed := names(marginals, found.infinite):
        remarks.append(f"The expectation is infinite for {listed}, so there is no useful estimate.")
    if listed := names(marginals, found.doubtful):
        remarks.append(
            f"A few extreme draws dominate the average for {listed}. The expectation may be far "
            "from it, or infinite: do not rely on the figure or its error, and prefer the median."
        )
    if listed := names(marginals, found.unreached & ~found.doubtful):
        remarks.append(
            f"The expectation for {listed} is infinite, or far from this figure, because of a tail "
            "of the posterior that no draw reaches. The figure describes only the region of the "
            "draws: prefer the median."
        )
    if sd is not None:
        others = found.infinite | found.doubtful | found.unreached
        if listed := names(marginals, losses.sd_is_unreached(marginals, found.value, sd) & ~others):
            remarks.append(
                f"The standard deviation of {listed} is infinite, or far above this figure, "
                "because of a tail of the posterior that no draw reaches. Prefer an interval."
            )
    return remarks


def on_limits(parameters: Marginals, marginals: Marginals, level: float) -> list[str]:
    """Where the prior sets a limit of a parameter, or of one that a quantity depends on."""
    remarks, (lower, upper) = on_draws(marginals), sensitivity.set_by_prior(parameters, level)
    chosen, affected = np.flatnonzero((lower | upper).any(0)), ""
    if len(chosen) and marginals.target.items is not None:
        reads = sensitivity.readers(marginals, chosen)
        affected = names(marginals, (lower | upper)[:, chosen] @ reads)
        affected = f" The interval for {affected} depends on that."
        for flags in (lower, upper):
            flags[:, chosen] &= reads.any(1)
    sides = {"the lower limit": lower, "the upper limit": upper}
    if limits := [f"{side} of {names(parameters, x)}" for side, x in sides.items() if x.any()]:
        remarks.append(
            f"The prior, and not the data, sets {', and '.join(limits)}.{affected} Another vague "
            "prior could give a very different interval, so use a prior that states what is known."
        )
    return remarks
