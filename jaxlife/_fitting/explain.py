"""Why a fit did not converge, and the way out, in words."""

import numpy as np

from jaxlife._base.labels import Label
from jaxlife._families import mixture
from jaxlife._families.traced import TimeSummary
from jaxlife._fitting.solution import Solution
from jaxlife._fitting.starts import LOG_EDGE
from jaxlife._model.layout import Layout, Risk
from jaxlife._model.model_layout import ModelLayout
from jaxlife._model.objectives import Spacings
from jaxlife._numerics.newton import Code
from jaxlife._numerics.transforms import POSITIVE, REAL
from jaxlife._sample.records import MASKED, Records

_UNDETERMINED = 1e6  # a variance on the unconstrained scale, as on a level ridge
_TROUBLE = {
    Code.UNFINISHED: "the search ran out of iterations",
    Code.STALLED: "the search could find no higher point, though it was not at a peak",
    Code.BAD_START: "the log-likelihood or a derivative is not finite at any starting value",
}
_TRUNCATED = (
    "Right-truncated data determine the scale only if failures are seen to thin out before the "
    "truncation ages."
)


def _names(layout: Layout, entries: np.ndarray) -> str:
    names = [str(layout.labels[index]) for index in entries]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def risks_without_failures(layout: Layout, records: Records) -> set[Risk]:
    """The lines and causes whose own rate or scale has no failure to go by."""
    seen = np.zeros((len(layout.lines), len(layout.causes)), bool)
    known = records.outcome >= 0
    seen[records.line[known], records.outcome[known]] = True
    seen[records.line[records.outcome == MASKED]] = True
    empty = (risks for risks in layout.scaled_risks.values() if not any(seen[c] for c in risks))
    return {risk for risks in empty for risk in risks}


def no_failures(layout: Layout, risks: set[Risk]) -> str:
    if len(risks) == len(layout.lines) * len(layout.causes):
        return (
            "There are no failures, so the likelihood rises for ever as the hazard falls to 0. "
            "With the shape fixed (fixed=, or --fixed), the test still gives a bound: use "
            "fit.interval('calibrated'), or --interval calibrated. Or run the test for longer, or "
            "use a proper prior (--prior, or jl.posterior)."
        )
    places = [
        " of ".join(
            f"{kind} {label!r}"
            for kind, label in (("cause", layout.causes[cause]), ("line", layout.lines[line]))
            if label is not None
        )
        for line, cause in sorted(risks)
    ]
    more = f" and {len(places) - 8} more" if len(places) > 8 else ""
    return (
        f"There are no failures in {', '.join(places[:8])}{more}, so that hazard is estimated as 0 "
        "and its own parameters have no MLE. The others are reported at that limit. Share or fix "
        "its parameters (by=, fixed=), pool the causes, or use a proper prior."
    )


def tally(solution: Solution) -> str | None:
    none, count = int(solution.no_mle().sum()), len(solution.code)
    stuck = count - none - int(solution.converged().sum())
    if not none + stuck:
        return None
    return (
        f"Of {count:,} samples, {none:,} have no MLE and {stuck:,} did not converge: see status. "
        "To see the reason, fit one sample alone, as batch[i]."
    )


def explain(layout: Layout, solution: Solution, records: Records, coupled: bool) -> list[str]:
    """A sentence or two for each problem that ended badly."""
    problems: dict[tuple, list[tuple[np.ndarray, int, np.ndarray]]] = {}
    for stack in layout.stacks(coupled):
        for index, line, causes in zip(stack.index, stack.lines, stack.causes, strict=True):
            if len(index) and solution.code[index[0]] != Code.CONVERGED:
                name = () if not layout.is_separate(coupled) else tuple(index)
                problems.setdefault(name, []).append((index, line, causes))
    found: dict[str, list[int]] = {}
    for contributions in problems.values():
        entries = np.unique(np.concatenate([index for index, _, _ in contributions]))
        code = int(solution.code[entries[0]])
        reason = None
        if code > Code.NO_FAILURES and layout.objective is None:
            reasons = (
                _from_family(layout, solution, records, *contribution)
                for contribution in contributions
            )
            reason = next(filter(None, reasons), None)
        reason = _redundant(layout, records, entries) or reason
        reason = reason or _from_search(layout, solution, entries, code)
        head = "No MLE" if code >= Code.NO_FAILURES else "No convergence"
        if layout.objective:
            head = head.replace("MLE", f"estimate by {layout.objective.name}")
            reason = reason.replace("log-likelihood", "objective").replace(
                "likelihood", "objective"
            )
        found.setdefault(f"{head} for \0: {reason}", []).extend(entries)
    if found and records.right_truncation is not None:
        found[_TRUNCATED] = []
    return [text.replace("\0", _names(layout, np.array(at)), 1) for text, at in found.items()]


def doubts(layout: Layout, solution: Solution) -> list[str]:
    """What a user must know of estimates that were found."""
    if not layout.size:
        return []
    found, notes = solution.code == Code.CONVERGED, []
    if len(entries := _anywhere(found & np.isinf(solution.travel))):
        notes.append(f"The estimates of {_names(layout, entries)} are {_local_peak(layout)}")
    beyond = (abs(layout.reported(solution.theta)) > 700) & [x != REAL for x in layout.ranges]
    if len(entries := _anywhere(found & beyond)):
        notes.append(
            f"Where every covariate is 0, {_names(layout, entries)} is beyond the range of "
            "floating-point numbers. Slopes, quantities and predictions are not affected. To see "
            "its value, measure each covariate from an origin near the data."
        )
    variances = np.diagonal(solution.covariance, axis1=-2, axis2=-1)
    vague = found & (variances > _UNDETERMINED * (1 + solution.theta**2))
    if len(entries := _anywhere(vague)):
        data = f"In {vague.any(-1).sum():,} of the samples, the" if found.ndim > 1 else "The"
        notes.append(
            f"{data} data hardly determine {_names(layout, entries)}, so other estimates may fit "
            "just as well. If some parameters act only together, fix one of them (fixed=). "
            "Otherwise try a family with fewer parameters."
        )
    return notes


def _local_peak(layout: Layout) -> str:
    if layout.has_mixtures:
        return (
            f"the highest peak found at which {mixture.RULE}. The likelihood is higher elsewhere, "
            "as is usual for a mixture, where one component shrinks onto a few failures."
        )
    if layout.has_thresholds:
        return (
            "a local peak. The likelihood rises without bound as the threshold nears the first "
            "failure, which is usual for such a model and gives no estimate."
        )
    return (
        "the highest peak found. Another search went higher and found no peak. That is usual for a "
        "mixture, whose likelihood rises without bound as one part shrinks onto a single failure."
    )


def irregularity(layout: Layout) -> list[str]:
    """The warning for intervals that rest on a normal law of the estimates, or on resamples."""
    if not layout.moves_support:
        return []
    return [
        "A model with a free threshold is not regular, so Wald, profile and bootstrap intervals "
        "may cover far less often than their level says, above all for the threshold. Use "
        'fit.interval("calibrated") (--interval calibrated), or a posterior.'
    ]


def _anywhere(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(mask.reshape(-1, mask.shape[-1]).any(0))


def _redundant(layout: Layout, records: Records, entries: np.ndarray) -> str | None:
    """The first of these slopes whose term tells nothing beyond the other parameters."""
    if not isinstance(layout, ModelLayout):
        return None
    for name in layout.terms:
        index, columns = layout.design_matrix(name, entries, records.line, records.covariates)
        sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        left = abs(np.diagonal(np.linalg.qr(columns / sizes, "r")))
        for at in np.flatnonzero(np.r_[left, np.zeros(len(index) - len(left))] < 1e-7)[:1]:
            label = layout.labels[index[at]]
            if term := label.name.partition(":")[2]:
                return (
                    f"the term {term} is redundant. For the units that {label} applies to, it is "
                    "constant or follows from the other terms. Leave it out of log_linear, or "
                    "share the parameters between lines (by=)."
                )
    return None


def _from_family(
    layout: Layout,
    solution: Solution,
    records: Records,
    index: np.ndarray,
    line: int,
    causes: np.ndarray,
) -> str | None:
    """What a family can say of a contribution in which all its parameters are free."""
    mine = records.take(records.line == line)
    failed = np.isin(mine.outcome, [*causes, MASKED])
    late = mine.entry is not None and mine.entry.any()
    if not failed.any() or late or mine.right_truncation is not None:
        return None
    times = np.where(mine.is_interval(), np.nan if mine.upper is None else mine.upper, mine.time)
    # An interval row has no one time of failure, so it makes the earliest its lower end.
    summary = TimeSummary(np.nan, np.nan, np.nan, mine.time[failed].min(), times.max())
    for cause in causes:
        family = layout.families[line][cause]
        travel = {
            layout.labels[i].name: float(solution.travel[i])
            for i in index
            if layout.labels[i].cause in (None, layout.causes[cause])
        }
        tell = family.traits.explain
        if tell and set(travel) == set(family.ranges) and (reason := tell(summary, travel)):
            return reason
    return None


def _from_search(layout: Layout, solution: Solution, entries: np.ndarray, code: int) -> str:
    if code in _TROUBLE:
        return (
            f"{_TROUBLE[code]}. Give starting values (start=, or --start), or try a time unit "
            "near the failure times, or a simpler model."
        )
    if code == Code.OUT_OF_RANGE and len(far := _far_scales(layout, solution, entries)):
        return (
            f"the likelihood was still rising when {_names(layout, far)} left the range of "
            "floating-point numbers. There may be no MLE, as when a shape falls to 0 because no "
            "failure is known to have come after the first inspection. Fix or share the shape, or "
            "use a proper prior."
        )
    if code == Code.OUT_OF_RANGE:
        return (
            "an estimate lies beyond the range of floating-point numbers. If the family has no "
            "scale, use a time unit near the failure times (--time-unit). Otherwise fit weibull "
            "or lognormal, which can fit a tight cluster of failure times."
        )
    if code == Code.UNBOUNDED and layout.has_mixtures:
        return (
            f"the likelihood has no peak at which {mixture.RULE}. The data may hold only one kind "
            "of unit: fit one component alone, fix the shapes, or use a proper prior."
        )
    if code == Code.UNBOUNDED and layout.has_thresholds and layout.objective is None:
        return (
            "the likelihood keeps rising as the threshold nears the first failure, and has no peak "
            'before it. Use the product of spacings (objective="spacings", or --objective), which '
            "is bounded, or fix the threshold or the shape."
        )
    if code == Code.UNBOUNDED and layout.has_thresholds and isinstance(layout.objective, Spacings):
        return (
            "the product of spacings keeps rising as the threshold nears the first failure, as it "
            "can where failures tie at that time, or causes compete. If the times are rounded, "
            "give them with more digits. Or fix the threshold or the shape."
        )
    if code == Code.UNBOUNDED:
        return (
            "the likelihood rises without bound as the density piles up on the times of a few "
            "failures, and no peak was found. Fix or share a shape, or use a proper prior."
        )
    moving = [index for index in entries if abs(solution.travel[index]) > 4]
    way_out = "Fix or share a parameter, fit a simpler family, or use a proper prior."
    if not moving:
        return (
            "the likelihood is flat along a ridge or towards a limit, so the data cannot identify "
            f"these parameters. {way_out}"
        )
    limits = [
        _limit(layout.labels[i], layout.ranges[i] == POSITIVE, solution.travel[i]) for i in moving
    ]
    return f"the likelihood has no peak, and keeps rising as {' and '.join(limits[:6])}. {way_out}"


def _far_scales(layout: Layout, solution: Solution, entries: np.ndarray) -> np.ndarray:
    """The scales of time that no float holds. Another unit of time would not bring them back."""
    scales = np.isin(entries, list(layout.scaled_risks)) & ~layout.is_multiplier[entries]
    return entries[scales & (abs(solution.theta[entries]) > LOG_EDGE)]


def _limit(label: Label, positive: bool, travel: float) -> str:
    return f"{label} {'grows' if travel > 0 else 'falls to 0' if positive else 'falls'}"
