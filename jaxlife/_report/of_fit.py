"""The sections of a fit's report."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxlife._base.display import view
from jaxlife._base.labels import label_columns
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.bootstrap import Bootstrap
from jaxlife._intervals.bootstrap_limits import USUAL
from jaxlife._intervals.implicit import sandwich
from jaxlife._intervals.results import Intervals
from jaxlife._model.description import describe
from jaxlife._plans.text import plan_in_words
from jaxlife._plots import draws
from jaxlife._plots.strata import last_time, used_covariates
from jaxlife._report.fit_plots import FitPlots
from jaxlife._report.page import Page
from jaxlife._report.sentences import number, time_text
from jaxlife._report.subject import PROFILED, Subject
from jaxlife._sample.profiles import changing
from jaxlife._sample.sample import is_weighted, records_of


@dataclasses.dataclass
class FitReport:
    page: Page
    subject: Subject

    def __post_init__(self) -> None:
        self.fit, self.of, self.confidence, _ = self.subject
        self.plots = FitPlots(self.page, self.subject)

    def data(self) -> None:
        page, sample = self.page, self.fit.sample
        page.section("Data")
        page.notes([" ".join(unwrap(sample).notes)] if unwrap(sample).notes else [])
        first, last = records_of(sample).time.min(), last_time(records_of(sample))
        times = f"times from {number(first, 6)} to" if first < last else "every time at"
        last_text = time_text(last, page.time_name, 6)
        page.paragraph(f"{view(sample).title()}, with {times} {last_text}.")
        page.table(view(sample).summary())
        with page.folded("The rows that were fitted, sorted and with equal rows merged"):
            page.table(view(sample).columns())
        page.section("Plan")
        page.paragraph(
            plan_in_words(sample.plan)
            if sample.plan
            else "No plan was given. The fit needs none, if withdrawals tell nothing of a unit's "
            "remaining life. Without one, a bootstrap cannot replay the test."
        )
        self.plots.timeline()

    def estimates(self) -> None:
        page, fit, (level, side) = self.page, self.fit, self.confidence
        page.section("Estimates")
        profiles = set(changing(records_of(fit.sample).covariates)) & set(used_covariates(fit))
        asked = (x for setting in self.subject.conditions()[0] for x in setting.values())
        changes = bool(profiles) or not all(isinstance(x, float | str) for x in asked)
        page.paragraph(" ".join(describe(unwrap(fit).layout, changes)))
        if np.isnan(unwrap(fit).theta).all():
            page.paragraph("There are no maximum likelihood estimates: the warnings say why.")
            return
        methods = ["profile", "wald_log", "wald"]
        advice = "Where these differ, the profile one is usually the most accurate."
        if unwrap(fit).layout.size > PROFILED:
            methods.remove("profile")
            advice = f"Profile intervals are left out for more than {PROFILED} parameters."
        if is_weighted(fit.sample):
            advice = (
                "These, and the bands of the plots, treat a weight of 2 as two units. For sampling "
                "weights, use the sandwich errors instead."
            )
        page.paragraph(
            f"The tables give maximum likelihood estimates, their standard errors (se), and "
            f"{self.confidence.title('')} by each method. {advice}"
        )
        for of, _ in self.subject.targets():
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

    def tests_of_fit(self, result: Any) -> None:
        self.page.section("Tests of fit")
        self.page.paragraph(
            "Each p-value is the share of samples, simulated from the fit, that lie at least as "
            "far from their own fit as these data do. A small one is evidence against the model."
        )
        self.page.result(result)

    def bootstrap(self, result: Bootstrap) -> None:
        page = self.page
        page.section("Bootstrap")
        page.paragraph(f"{view(result).title()}.")
        page.warnings += view(result).notes()[0 if result.without_mle else 1 :]
        page.result(result)
        self._simulated(result, USUAL)
        words = "The bars count the estimates from the resamples. Their spread is the uncertainty."
        self.plots.panels(words, draws.bootstrap, result)

    def posterior(self, result: Any) -> None:
        page = self.page
        page.section("Posterior")
        page.warnings += result.warnings
        page.result(result)
        if self.of is not None:
            page.heading("Posterior means of the quantities")
            page.result(result.mean(of=self.of))
        self._simulated(result, ("equal_tail", "hpd"))
        words = (
            "Each colour is one chain of draws: look for a chain that drifts, or stays apart from "
            "the others. The bars count the draws of all chains."
        )
        self.plots.panels(words, draws.traces, result)

    def _simulated(self, result: Any, methods: Sequence[str]) -> None:
        """A row for each number and method, since every limit has a Monte Carlo error."""
        level, side = self.confidence
        self.page.heading(self.confidence.title(""))
        for of, target in self.subject.targets():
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


def _range(lower: float, upper: float) -> str:
    """An interval as one cell: four digits, and more where the limits share their first ones."""
    if np.isnan(lower) and np.isnan(upper):
        return "-"
    apart = -np.inf < lower < upper < np.inf
    shared = np.log10(max(abs(upper) / (upper - lower), 1)) if apart else 0
    digits = 4 + int(shared)
    return " to ".join(
        "-" if np.isnan(x) else f"{float(f'{x:.{digits}g}'):.{max(digits, 7)}g}"
        for x in (lower, upper)
    )
