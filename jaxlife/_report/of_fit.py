"""The sections of a fit's report."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxlife._base.display import view
from jaxlife._base.errors import InputError
from jaxlife._base.labels import Label, label_columns
from jaxlife._base.wrapper import unwrap
from jaxlife._checks.nonparametric import overlaps
from jaxlife._intervals.bootstrap import Bootstrap
from jaxlife._intervals.bootstrap_limits import USUAL
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.fit import Fit
from jaxlife._intervals.implicit import sandwich
from jaxlife._intervals.results import Intervals
from jaxlife._plots import canvas, curves, draws, paper
from jaxlife._plots.profile import profile
from jaxlife._plots.strata import last_time, strata, used_covariates
from jaxlife._plots.timeline import timeline
from jaxlife._quantities.target import Of, Target
from jaxlife._report.page import Page
from jaxlife._sample.records import MASKED
from jaxlife._sample.sample import Sample, is_weighted, records_of, why_not_plain

_LINES = 12  # that get figures of their own
_PROFILED = 100  # parameters; each limit takes several fits


def first_panels(page: Page, labels: Sequence[Label]) -> list[str]:
    if len(labels) > canvas.PANELS:
        page.notes([f"Only the first {canvas.PANELS} of {len(labels):,} are drawn."])
    return [str(label) for label in labels[: canvas.PANELS]]


@dataclasses.dataclass
class FitReport:
    page: Page
    fit: Fit
    of: Of
    confidence: Confidence

    def data(self) -> None:
        page, sample = self.page, self.fit.sample
        page.section("Data")
        page.notes([" ".join(unwrap(sample).notes)] if unwrap(sample).notes else [])
        first, last = records_of(sample).time.min(), last_time(records_of(sample))
        page.paragraph(f"{view(sample).title()}, with times from {first:g} to {last:g}.")
        page.table(view(sample).summary())
        with page.folded("The rows that were fitted, sorted and with equal rows merged"):
            page.table(view(sample).columns())
        page.section("Plan")
        page.paragraph(
            str(sample.plan or "")
            or "No plan was given. The fit needs none, if withdrawals tell nothing of a unit's "
            "remaining life. Without one, a bootstrap cannot replay the test."
        )
        page.figure(
            "When units failed and were withdrawn. Totals are in brackets.",
            timeline,
            sample,
            line=list(sample.lines[:_LINES]),
        )
        self._note_lines(sample)

    def estimates(self) -> None:
        page, fit, (level, side) = self.page, self.fit, self.confidence
        page.section("Estimates")
        if np.isnan(unwrap(fit).theta).all():
            page.paragraph("There are no maximum likelihood estimates: the warnings say why.")
            return
        page.paragraph(
            f"Maximum likelihood estimates, with standard errors and {self.confidence.title('')}. "
            "Where they differ, prefer the profile one. With fewer than 30 failures, use the "
            "calibrated one instead."
        )
        methods = ["profile", "wald_log", "wald"]
        if unwrap(fit).layout.size > _PROFILED:
            methods.remove("profile")
            page.notes([f"Profile intervals are left out for more than {_PROFILED} parameters."])
        for of, _ in self._targets():
            with page.unless_refused():
                found = {name: fit.interval(name, level, of=of, side=side) for name in methods}
                columns = dict(view(fit.estimate(of)).columns())
                labels = sum(any(isinstance(v, str) for v in x) for x in columns.values())
                columns |= {name: list(map(_range, *unwrap(x).limits)) for name, x in found.items()}
                page.table(columns, labels)
                self._interval_notes(found.values())
                if is_weighted(fit.sample) and fit.status == "converged":
                    page.heading("With sandwich standard errors")
                    page.result(robust := sandwich(fit, of=of))
                    page.heading(self.confidence.title("sandwich"))
                    page.result(robust.interval(level=level, side=side))
        page.notes(note for note in view(fit).notes() if note != fit.message)

    def replayed(self, found: Iterable[Intervals]) -> None:
        """These can exist where there is no estimate."""
        for intervals in found:
            self.page.heading(view(intervals).title())
            self.page.result(intervals)

    def checks(self) -> None:
        page, fit, sample, level = self.page, self.fit, self.fit.sample, self.confidence.level
        page.section("Plots")
        page.notes(self._both_sides())
        several, estimated = len(sample.causes) > 1, not np.isnan(unwrap(fit).theta).all()
        against = ", against the fit" if estimated else ""
        page.heading("Survival")
        words, records = f"Kaplan-Meier estimates{against}.", records_of(sample)
        if why_not_plain(sample, "A plot"):
            words = "The fitted survival."
        elif any(overlaps(records.take(records.line == line)) for line in np.unique(records.line)):
            words = (
                f"Estimates without a family{against}. Where intervals overlap, the estimate is "
                "Turnbull's: it has no band, and the data do not say how it falls within a box."
            )
        self._curves(words, curves.survival, level=level)
        if several:
            page.heading("Cumulative incidence")
            words = f"The chance of having failed of each cause{against}."
            self._curves(words, curves.incidence, each_cause=True, level=level)
        page.heading("Probability plot")
        exact = not (records.is_interval() | (records.outcome == MASKED)).any()
        words = "Each cause as if it acted alone. " * (several and exact)
        words += "The points follow the curve where the model fits." if estimated else "Failures."
        self._curves(words, paper.probability, each_cause=several and exact, level=level)
        if estimated and used_covariates(fit):
            page.heading("Residuals")
            words = "The points follow the line where the model fits, but scatter at the far end."
            page.figure(words, paper.residuals, fit)
        if not estimated:
            page.notes(["The hazard and profile plots are left out, since they need an estimate."])
            return
        page.heading("Hazard")
        self._curves("The fitted rate of failure among survivors.", curves.hazard, level=level)
        self._note_lines(sample)
        page.heading("Profile likelihood")
        if unwrap(fit).layout.size > _PROFILED:
            page.notes([f"Left out for more than {_PROFILED} parameters."])
            return
        words = "Where the two curves part, the Wald interval is not to be trusted."
        self._panels(words, profile, fit)

    def bootstrap(self, result: Bootstrap) -> None:
        page = self.page
        page.section("Bootstrap")
        page.paragraph(f"{view(result).title()}.")
        page.warnings += view(result).notes()[0 if result.without_mle else 1 :]
        page.result(result)
        self._simulated(result, USUAL)
        self._panels("The estimates from the resamples.", draws.bootstrap, result)

    def posterior(self, result: Any) -> None:
        page = self.page
        page.section("Posterior")
        page.paragraph(f"{view(result).title()}.")
        page.warnings += result.warnings
        page.result(result)
        if self.of is not None:
            page.heading("Posterior means of the quantities")
            page.result(result.mean(of=self.of))
        self._simulated(result, ("equal_tail", "hpd"))
        words = "Chains that have mixed overlap, and show no trend."
        self._panels(words, draws.traces, result)

    def _targets(self) -> Iterator[tuple[Of, Target]]:
        yield None, unwrap(self.fit).target
        if self.of is not None:
            yield self.of, Target.of(unwrap(self.fit).layout, self.of)

    def _simulated(self, result: Any, methods: Sequence[str]) -> None:
        """A row for each number and method, since every limit has a Monte Carlo error."""
        level, side = self.confidence
        self.page.heading(self.confidence.title(""))
        for of, target in self._targets():
            with self.page.unless_refused():
                found = [result.interval(name, level, of=of, side=side) for name in methods]
                labels = [label for label in target.labels for _ in methods]
                columns = {
                    **label_columns(labels, target.kind),
                    "method": [*methods] * len(target.labels),
                }
                for name in ("lower", "upper", "lower_mc_se", "upper_mc_se"):
                    columns[name] = (
                        np.stack([view(x).columns()[name] for x in found], 1).ravel().tolist()
                    )
                self.page.table(columns)
                self._interval_notes(found)

    def _interval_notes(self, found: Iterable[Intervals]) -> None:
        self.page.notes(
            dict.fromkeys(note for intervals in found for note in view(intervals).notes())
        )

    def _panels(self, caption: str, plot: Callable[..., Any], result: Any) -> None:
        caption, level = " ".join([caption, *self._both_sides()]), self.confidence.level
        for of, target in self._targets():
            names = first_panels(self.page, target.labels)
            self.page.figure(caption, plot, result, parameter=names, of=of, level=level)

    def _both_sides(self) -> list[str]:
        level, side = self.confidence
        note = f"Plots show two-sided {100 * level:g}% intervals, and not the {side} bounds."
        return [] if side == "both" else [note]

    def _curves(
        self, caption: str, plot: Callable[..., Any], each_cause: bool = False, **options: Any
    ) -> None:
        """One figure if its curves can be told apart, and otherwise one for each line."""
        sample = self.fit.sample
        if each_cause:
            options["cause"] = list(sample.causes)
        try:
            strata(sample, self.fit, None, None)
            apart = each_cause
        except InputError:
            apart = True
        for line in sample.lines[:_LINES] if apart else [None]:
            self.page.figure(caption, plot, self.fit, line=line, **options)

    def _note_lines(self, sample: Sample) -> None:
        if len(sample.lines) > _LINES:
            self.page.notes([f"The plots show the first {_LINES} of {len(sample.lines):,} lines."])


def _range(lower: float, upper: float) -> str:
    """An interval as one cell: four digits, and more where the limits share their first ones."""
    if np.isnan(lower) and np.isnan(upper):
        return "-"
    shared = np.log10(max(abs(upper) / (upper - lower), 1)) if 0 < upper - lower < np.inf else 0
    digits = 4 + int(shared)
    return " to ".join(
        "-" if np.isnan(x) else f"{float(f'{x:.{digits}g}'):.{max(digits, 7)}g}"
        for x in (lower, upper)
    )
