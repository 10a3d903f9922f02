"""The sections of a fit's report."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._base.display import cell_text
from jaxlife._base.errors import InputError
from jaxlife._base.labels import Label
from jaxlife._inference.bootstrap import Bootstrap
from jaxlife._inference.bootstrap_limits import METHODS
from jaxlife._inference.fit import Fit
from jaxlife._inference.intervals import Intervals
from jaxlife._model.target import Of, Target
from jaxlife._plots import canvas, curves, draws, paper
from jaxlife._plots.profile import profile
from jaxlife._plots.strata import last_time, strata, used_covariates
from jaxlife._plots.timeline import timeline
from jaxlife._report.page import Page
from jaxlife._sample.records import MASKED
from jaxlife._sample.sample import Sample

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
    level: float

    def data(self) -> None:
        page, sample = self.page, self.fit.sample
        page.section("Data")
        page.notes(sample._source)
        first, last = sample._records.time.min(), last_time(sample._records)
        page.paragraph(f"{sample._title()}, with times from {first:g} to {last:g}.")
        page.table(sample._summary())
        with page.folded("The rows as read, sorted and with equal rows merged"):
            page.table(sample._columns())
        page.section("Plan")
        page.paragraph(
            str(sample.plan or "")
            or "No plan was given. The fit needs none, if withdrawals tell nothing of a unit's "
            "remaining life. A bootstrap resamples units, since it cannot replay the test."
        )
        page.figure(
            "When units failed and were withdrawn. Totals are in brackets.",
            timeline,
            sample,
            line=list(sample.lines[:_LINES]),
        )
        self._note_lines(sample)

    def estimates(self) -> None:
        page, fit = self.page, self.fit
        page.section("Estimates")
        if np.isnan(fit._theta).all():
            page.paragraph("There are no maximum likelihood estimates: the warnings say why.")
            return
        page.paragraph(
            f"Maximum likelihood estimates, with standard errors and {100 * self.level:g}% "
            "intervals. Where the intervals differ, prefer the profile one."
        )
        methods = ["profile", "wald_log", "wald"]
        if fit._layout.size > _PROFILED:
            methods.remove("profile")
            page.notes([f"Profile intervals are left out for more than {_PROFILED} parameters."])
        for of, _ in self._targets():
            with page.unless_refused():
                found = {name: fit.interval(name, self.level, of=of) for name in methods}
                self._with_intervals(fit.estimate(of)._columns(), found)
        page.notes(note for note in fit._notes() if note != fit.message)

    def checks(self) -> None:
        page, fit, sample, level = self.page, self.fit, self.fit.sample, self.level
        page.section("Plots")
        several, estimated = len(sample.causes) > 1, not np.isnan(fit._theta).all()
        against = ", against the fit" if estimated else ""
        page.heading("Survival")
        self._curves(f"Kaplan-Meier estimates{against}.", curves.survival, level=level)
        if several:
            page.heading("Cumulative incidence")
            words = f"The chance of having failed of each cause{against}."
            self._curves(words, curves.incidence, each_cause=True, level=level)
        page.heading("Probability plot")
        exact = not (sample._records.is_interval() | (sample._records.outcome == MASKED)).any()
        words = "Each cause as if it acted alone. " * (several and exact)
        words += "The points follow the curve where the model fits." if estimated else "Failures."
        self._curves(words, paper.probability, each_cause=several and exact)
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
        if fit._layout.size > _PROFILED:
            page.notes([f"Left out for more than {_PROFILED} parameters."])
            return
        words = "Where the two curves part, the Wald interval is not to be trusted."
        self._panels(words, profile, fit)

    def bootstrap(self, result: Bootstrap) -> None:
        page = self.page
        page.section("Bootstrap")
        page.paragraph(f"{result._title()}.")
        page.warnings += result._notes()[0 if result.without_mle else 1 :]
        page.result(result)
        self._simulated(result, METHODS)
        self._panels("The estimates from the resamples.", draws.bootstrap, result)

    def posterior(self, result: Any) -> None:
        page = self.page
        page.section("Posterior")
        page.paragraph(f"{result._title()}.")
        page.warnings += result.warnings
        page.result(result)
        self._simulated(result, ("equal_tail", "hpd"))
        words = "Chains that have mixed overlap, and show no trend."
        self._panels(words, draws.traces, result)

    def _targets(self) -> Iterator[tuple[Of, Target]]:
        yield None, self.fit._target
        if self.of is not None:
            yield self.of, Target.of(self.fit._layout, self.of)

    def _simulated(self, result: Any, methods: Sequence[str]) -> None:
        self.page.heading(f"{100 * self.level:g}% intervals")
        for of, _ in self._targets():
            with self.page.unless_refused():
                found = {name: result.interval(name, self.level, of=of) for name in methods}
                columns = found[methods[0]]._columns().items()
                first = {n: x for n, x in columns if not n.startswith(("lower", "upper"))}
                self._with_intervals(first, found)
        self.page.notes(["A limit's Monte Carlo error follows it in brackets."])

    def _with_intervals(self, columns: Mapping[str, Any], found: Mapping[str, Intervals]) -> None:
        labels = sum(any(isinstance(v, str) for v in column) for column in columns.values())
        ranges = {name: _ranges(intervals) for name, intervals in found.items()}
        self.page.table({**columns, **ranges}, labels)
        self.page.notes(
            dict.fromkeys(note for intervals in found.values() for note in intervals._notes())
        )

    def _panels(self, caption: str, plot: Callable[..., Any], result: Any) -> None:
        for of, target in self._targets():
            names = first_panels(self.page, target.labels)
            self.page.figure(caption, plot, result, parameter=names, of=of, level=self.level)

    def _curves(
        self, caption: str, plot: Callable[..., Any], each_cause: bool = False, **options: Any
    ) -> None:
        """One figure if its curves can be told apart, and otherwise one for each line."""
        sample, lines = self.fit.sample, [None]
        if each_cause:
            options["cause"] = list(sample.causes)
        try:
            strata(sample, self.fit, None, None)
            apart = each_cause
        except InputError:
            apart = True
        if apart:
            lines = list(sample.lines[:_LINES])
        for line in lines:
            words = caption if line is None or len(lines) == 1 else f"Line {line}. {caption}"
            self.page.figure(words, plot, self.fit, line=line, **options)

    def _note_lines(self, sample: Sample) -> None:
        if len(sample.lines) > _LINES:
            self.page.notes([f"The plots show the first {_LINES} of {len(sample.lines):,} lines."])


def _ranges(intervals: Intervals) -> list[str]:
    """Each interval as one cell of a table."""

    def limit(side: int, which: int) -> str:
        value = intervals._limits[side, which]
        if intervals._mc_se is None or not np.isfinite(value):
            return cell_text(value)
        return f"{value:.4g} ({intervals._mc_se[side, which]:.1g})"

    return [
        "-" if np.isnan(ends).all() else f"{limit(0, which)} to {limit(1, which)}"
        for which, ends in enumerate(intervals._limits.T)
    ]
