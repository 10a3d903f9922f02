"""The plain sentences with which a fit's report opens."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxlife._base.display import view
from jaxlife._base.errors import InputError, NoMLEError
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.fit import Fit
from jaxlife._intervals.implicit import sandwich
from jaxlife._intervals.results import Intervals
from jaxlife._model.description import model_name
from jaxlife._plots.strata import last_time, used_covariates
from jaxlife._quantities.of_line import quantile
from jaxlife._report import sentences
from jaxlife._report.page import collected
from jaxlife._report.subject import PROFILED, Subject
from jaxlife._sample.sample import counted, is_weighted, records_of, why_not_plain

FEW_FAILURES = 30
_TESTS = {
    "anderson_darling": "Anderson-Darling",
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
    "cramer_von_mises": "Cramér-von Mises",
}
_METHODS = {
    "profile": "The limits are from the profile likelihood.",
    "wald_log": "The limits are from standard errors (the wald_log method).",
    "calibrated": "The limits are from the likelihood, calibrated by simulating the test.",
    "conditional": "The limits are from the simulated distribution of the estimate.",
    "equal_tail": "These are the medians and limits of the posterior, so they depend on the prior.",
}


def _headline(subject: Subject, replayed: Sequence[Intervals], posterior: Any) -> Intervals | None:
    """The best limits at hand: of what was asked for, or else of B10 and the median."""
    fit, of, (level, side) = subject.fit, subject.of, subject.confidence
    replayed = sorted(replayed, key=lambda x: (unwrap(x).target.items is None, x.method))
    if replayed and (of is None or unwrap(replayed[0]).target.items is not None):
        return replayed[0]
    if not unwrap(fit).has_estimates():
        if posterior is not None:
            return posterior.interval("equal_tail", level, of=of, side=side)
        return replayed[0] if replayed else None
    if of is None and len(fit.sample.lines) <= 4 and not used_covariates(fit):
        of = quantile([0.1, 0.5])
    if is_weighted(fit.sample):
        return sandwich(fit, of=of).interval("wald_log", level, side=side)
    method = "profile" if unwrap(fit).layout.size <= PROFILED else "wald_log"
    return fit.interval(method, level, of=of, side=side)


def _data(subject: Subject, failed: int) -> Iterator[str]:
    sample = subject.fit.sample
    records, units = records_of(sample), f"{int(sample.units.sum()):,} {counted(sample)}"
    lines = f", in {len(sample.lines):,} lines" if sample.lines[1:] else ""
    count = f"{failed:,}" if failed else "none"
    longest = sentences.time_text(last_time(records), subject.time_name, 6)
    # A unit that entered late, or failed within an interval, was on test for less than its time.
    whole = not records.is_interval().any() and (records.entry is None or not records.entry.any())
    last = "The longest time on test was" if whole else "The greatest age in the data is"
    yield f"Of {units} on test{lines}, {count} failed. {last} {longest}."
    if counted(sample) != "units":
        yield "A group fails when its first unit does. The figures below are for single units."
    if is_weighted(sample):
        yield "These counts ignore the case weights, which the figures below use."
    elif why_not_plain(sample, "A count"):
        yield "The data leave out the units that fail late, and the fit allows for that."


def _outcome(fit: Fit) -> str:
    if not unwrap(fit).layout.size:
        return "has every parameter fixed, so nothing was estimated"
    if fit.status == "no_mle" and unwrap(fit).has_estimates():
        return (
            "was fitted by maximum likelihood, with a failure rate of 0 for each line or cause "
            "that had no failures"
        )
    return {
        "converged": "was fitted by maximum likelihood",
        "no_mle": "has no maximum likelihood estimate for these data",
        "not_converged": "could not be fitted",
    }[fit.status]


def _figures(subject: Subject, found: Intervals, posterior: Any, failed: int) -> Iterator[str]:
    sample, estimates = subject.fit.sample, unwrap(found).estimate
    source = _METHODS[found.method]
    if found.method == "equal_tail":  # a posterior's mean may be infinite, or outside its limits
        estimates = unwrap(posterior.median(of=subject.of)).estimate
        source += " The posterior has warnings, and may not be reliable." * bool(posterior.warnings)
    elif is_weighted(sample):
        source = "The limits are from sandwich standard errors."
    if found.method in ("profile", "wald_log") and failed < FEW_FAILURES:
        source += f" With fewer than {FEW_FAILURES} failures, they can be too narrow."
    if unwrap(found).exact:
        source = "The limits are exact, from the chance of a test without failures."
    yield from sentences.of_intervals(found, estimates, subject.time_name, records_of(sample))
    if any(name not in sample.factors for setting in subject.conditions()[0] for name in setting):
        yield "Figures for a stress that was not tested assume that the model holds there."
    yield source


def _tests_of_fit(p_values: Mapping[str, float]) -> Iterator[str]:
    """Anderson-Darling speaks for all, and any other test that disagrees with it is named."""
    if math.isnan(chief := p_values["anderson_darling"]):
        return
    for test, name in _TESTS.items():
        p = p_values[test]
        if test == "anderson_darling" or (p > 0.05 if chief <= 0.05 else p <= 0.05):
            verdict = "is evidence" if p <= 0.05 else "is no clear evidence"
            yield (
                f"The {name} test of fit has a p-value of {p:.2g}, which {verdict} against the "
                "model at the 5% level."
            )


def fit_findings(
    subject: Subject, replayed: Sequence[Intervals], posterior: Any, tests: Any
) -> Iterator[str]:
    fit = subject.fit
    failed = int(fit.sample.units.sum() - fit.sample.withdrawals.sum())
    yield from _data(subject, failed)
    yield f"The {model_name(unwrap(fit).layout)} model {_outcome(fit)}."
    # The tables raise the same warnings, and give the reason for a refusal.
    figures = []
    with collected([]), contextlib.suppress(InputError, NoMLEError):
        if (found := _headline(subject, replayed, posterior)) is not None:
            figures = list(_figures(subject, found, posterior, failed))
    yield from figures
    if tests is not None:
        columns = view(tests).columns()  # whose last rows are for all the lines together
        yield from _tests_of_fit(dict(zip(columns["test"], columns["p_value"], strict=True)))
        if fit.sample.lines[1:]:
            yield "The tests of fit take all the lines together. Their table also gives each line."
