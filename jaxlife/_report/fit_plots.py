"""The plots of a fit's report, each with a caption that says how to read it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife._base.display import in_words
from jaxlife._base.errors import InputError
from jaxlife._base.wrapper import unwrap
from jaxlife._checks.nonparametric import overlaps
from jaxlife._plots import canvas, curves, paper
from jaxlife._plots.life_stress import life_stress
from jaxlife._plots.profile import profile
from jaxlife._plots.region import region
from jaxlife._plots.strata import strata, used_covariates
from jaxlife._plots.timeline import timeline
from jaxlife._report.page import Page
from jaxlife._report.subject import PROFILED, Subject
from jaxlife._sample.profiles import changing
from jaxlife._sample.records import MASKED
from jaxlife._sample.sample import counted, records_of, why_not_plain

_LINES = 12  # that get figures of their own
_SETTINGS = 6  # of the factors, that get a life-stress plot
_BAND = "Any shaded band gives a curve's confidence limits at each time."


@dataclasses.dataclass
class FitPlots:
    page: Page
    subject: Subject

    def __post_init__(self) -> None:
        self.fit, self.level = self.subject.fit, self.subject.confidence.level
        self.sample, self.records = self.fit.sample, records_of(self.fit.sample)
        self._lines = list(self.sample.lines[:_LINES])
        self.estimated = not np.isnan(unwrap(self.fit).theta).all()

    def timeline(self) -> None:
        words = "Ticks mark withdrawals, and circles mark failures."
        if self.records.is_interval().any():
            words += " A bar spans the interval in which a failure lies."
        words += " Totals are in brackets."
        self.page.figure(words, timeline, self.sample, line=self._lines)
        self._note_lines()

    def section(self) -> None:
        page, fit = self.page, self.fit
        page.section("Plots")
        page.notes(self._both_sides())
        self._probability()
        self._life_stress()
        self._survival()
        if not self.estimated:
            page.notes(["The hazard and profile plots are left out, since they need an estimate."])
            return
        if used_covariates(fit):
            page.heading("Residuals")
            words = (
                "Each point is a failure, on a scale that takes out the effect of its conditions. "
                "Look for a steady drift away from the line; the last few points always scatter."
            )
            page.figure(words, paper.residuals, fit)
        page.heading("Hazard")
        words = f"The curve is the fitted rate of failure among units still alive. {_BAND}"
        self._curves(words, curves.hazard)
        self._note_lines()
        self._profiles()

    def panels(self, caption: str, plot: Callable[..., Any], result: Any) -> None:
        """A panel for each parameter, and then for each quantity."""
        caption = " ".join([caption, *self._both_sides()])
        for of, target in self.subject.targets():
            names = self.page.first_panels(target.labels)
            self.page.figure(caption, plot, result, parameter=names, of=of, level=self.level)

    def _probability(self) -> None:
        self.page.heading("Probability plot")
        exact = not (self.records.is_interval() | (self.records.outcome == MASKED)).any()
        each_cause = len(self.sample.causes) > 1 and exact
        words = "Each cause is shown as if it acted alone. " * each_cause
        words += "The points give the share that had failed by each time."
        at, shares = self.subject.conditions() if self.estimated else ([], [])
        if self.estimated:
            words += (
                f" The curve is the fit: look for a steady bend of the points away from it. {_BAND}"
            )
        if shares:
            whose = "that cause alone" if each_cause else "life"
            words += f" Read a quantile of {whose} where a curve crosses a dark grey line."
        room = self._room(each_cause) if at else 0
        self._curves(words, paper.probability, each_cause, at=at[:room] or None, p=shares or None)
        if len(at) > room:
            self.page.notes(
                [f"The plot has room for {room} of the {len(at)} settings that are reported."]
            )

    def _room(self, each_cause: bool) -> int:
        """How many settings a line's plot holds beside those that were tested."""
        try:
            tested = max(len(strata(self.sample, self.fit, x, None)) for x in self._lines)
        except InputError:
            return 0
        return max(canvas.CURVES // (len(self.sample.causes) if each_cause else 1) - tested, 0)

    def _life_stress(self) -> None:
        """One plot for each setting of the factors at which results are reported."""
        used, (at, shares) = used_covariates(self.fit), self.subject.conditions()
        stresses = [name for name in used if name not in self.sample.factors]
        if not stresses:
            return
        marks: dict[tuple, list[float]] = {(): []} if len(used) == 1 else {}
        for setting in (x for x in at if x.keys() >= set(used)):
            levels = tuple((name, setting[name]) for name in used if name not in stresses)
            stress = setting[stresses[0]]
            marks.setdefault(levels, []).extend([stress] if isinstance(stress, float) else [])
        needs = {
            "an estimate of every parameter": self.fit.status == "converged",
            "one covariate that is a number, with any others as factors": len(stresses) == 1,
            "a constant stress": not set(stresses) & set(changing(self.records.covariates)),
            "at most three lines": len(self.sample.lines) <= 3,
            "a level of each factor, from a quantity that is reported there": bool(marks),
        }
        if lacks := [need for need, met in needs.items() if not met]:
            self.page.notes([f"The life-stress plot is left out, since it needs {lacks[0]}."])
            return
        self.page.heading("Life against stress")
        for levels, marked in list(marks.items())[:_SETTINGS]:
            self._against_stress(dict(levels), marked, [*(shares[:3] or [0.1]), 0.5])
        if len(marks) > _SETTINGS:
            self.page.notes([f"The first {_SETTINGS} of {len(marks):,} settings are drawn."])

    def _against_stress(self, levels: dict, marked: list[float], shares: list[float]) -> None:
        where = in_words([f"{name} = {level}" for name, level in levels.items()]) if levels else ""
        words = f"For {where}. " * bool(levels) + (
            "Each curve is the fitted time by which a share of units fail, at each stress. The "
            "band gives the confidence limits of the solid curve."
        )
        words += " A grey line marks a stress at which results are reported." * bool(marked)
        if self.records.is_interval().any():
            words += " A failure within an interval is drawn at the interval's end."
        if counted(self.sample) != "units":
            words += " The curves are for single units, and each mark is for a whole group."
        options = {"p": shares, "at": marked, "covariates": levels, "level": self.level}
        self.page.figure(words, life_stress, self.fit, **options)

    def _survival(self) -> None:
        page, records = self.page, self.records
        against = " The dashed curve is the fit." * self.estimated
        page.heading("Survival")
        words = (
            "The steps are the share still alive, by Kaplan and Meier's estimate, and any shaded "
            f"band gives their confidence limits.{against}"
        )
        if why_not_plain(self.sample, "A plot"):
            words = "The curve is the fitted share still alive."
        elif any(overlaps(records.take(records.line == line)) for line in np.unique(records.line)):
            words = (
                f"The steps are the share still alive, estimated without a model.{against} Where "
                "intervals overlap, the estimate is Turnbull's: it has no band, and the data do "
                "not say how it falls within a box."
            )
        elif records.is_interval().any():
            words = (
                "The points are the share still alive, estimated without a model, and any bars are "
                f"their confidence limits.{against}"
            )
        self._curves(words, curves.survival)
        if len(self.sample.causes) > 1:
            page.heading("Cumulative incidence")
            words = (
                "This is the share that had failed of each cause by each time. Any steps or "
                "points, and the limits around them, are estimated without a model."
            ) + against
            self._curves(words, curves.incidence, each_cause=True)

    def _profiles(self) -> None:
        size = unwrap(self.fit).layout.size
        self.page.heading("Profile likelihood")
        if size > PROFILED:
            self.page.notes([f"Left out for more than {PROFILED} parameters."])
            return
        words = (
            "The higher the solid curve, the better a value agrees with the data, and the shading "
            "is its profile interval. The dashed curve is the approximation that the Wald "
            "interval uses: compare the two to see how close it is."
        )
        self.panels(words, profile, self.fit)
        if size == 2 and self.fit.status == "converged":
            self.page.heading("Joint confidence region")
            words = (
                f"With {100 * self.level:g}% confidence, the true pair of values lies in the "
                "shaded region. The dashed outline is the approximation that the wald_log "
                "intervals use."
            )
            self.page.figure(words, region, self.fit, level=self.level)

    def _both_sides(self) -> list[str]:
        level, side = self.subject.confidence
        note = f"Plots show two-sided {100 * level:g}% intervals, and not the {side} bounds."
        return [] if side == "both" else [note]

    def _curves(
        self, caption: str, plot: Callable[..., Any], each_cause: bool = False, **options: Any
    ) -> None:
        """One figure if its curves can be told apart, and otherwise one for each line."""
        if each_cause:
            options["cause"] = list(self.sample.causes)
        try:
            tested = strata(self.sample, self.fit, None, None)
            added = len(options.get("at") or ()) * len(self.sample.lines)
            apart = each_cause or len(tested) + added > canvas.CURVES
        except InputError:
            apart = True
        for line in self._lines if apart else [None]:
            self.page.figure(caption, plot, self.fit, line=line, level=self.level, **options)

    def _note_lines(self) -> None:
        if (count := len(self.sample.lines)) > _LINES:
            self.page.notes([f"The plots show the first {_LINES} of {count:,} lines."])
