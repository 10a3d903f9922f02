"""The plain sentences with which a fit's report opens."""

from collections.abc import Iterator, Sequence
from typing import Any

from jaxlife._base.display import view
from jaxlife._base.errors import InputError, NoMLEError
from jaxlife._base.wrapper import unwrap
from jaxlife._intervals.implicit import sandwich
from jaxlife._intervals.results import Intervals
from jaxlife._model.description import model_name
from jaxlife._plots.strata import last_time, used_covariates
from jaxlife._quantities.quantities import quantile
from jaxlife._report import sentences
from jaxlife._report.page import collected
from jaxlife._report.subject import PROFILED, Subject
from jaxlife._sample.sample import counted, is_weighted, records_of

FEW_FAILURES = 30
_METHODS = {
    "profile": "The limits are from the profile likelihood.",
    "wald_log": "The limits are from standard errors, on the log scale.",
    "calibrated": "The limits are from the likelihood, calibrated by simulating the test.",
    "conditional": "The limits are from the simulated distribution of the estimate.",
    "equal_tail": "These figures are from the posterior, and so depend on the prior.",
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


def fit_findings(
    subject: Subject, replayed: Sequence[Intervals], posterior: Any, tests: Any
) -> Iterator[str]:
    fit, sample = subject.fit, subject.fit.sample
    units, withdrawn = int(sample.units.sum()), int(sample.withdrawals.sum())
    failed, longest = units - withdrawn, last_time(records_of(sample))
    lines = f", in {len(sample.lines):,} lines" if sample.lines[1:] else ""
    count = f"{failed:,}" if failed else "none"
    yield (
        f"Of {units:,} {counted(sample)} on test{lines}, {count} failed. The longest time on test "
        f"was {sentences.time_text(longest, subject.time_name, 6)}."
    )
    outcome = {
        "converged": "was fitted by maximum likelihood",
        "no_mle": "has no maximum likelihood estimate for these data",
        "not_converged": "could not be fitted",
    }
    yield f"The {model_name(unwrap(fit).layout)} model {outcome[fit.status]}."

    try:
        with collected([]):  # the tables raise the same warnings
            found = _headline(subject, replayed, posterior)
    except (InputError, NoMLEError):  # and give the reason
        found = None
    if found is not None:
        yield from sentences.of_intervals(found, subject.time_name, longest)
        rough = found.method in ("profile", "wald_log") and failed < FEW_FAILURES
        doubt = f" With fewer than {FEW_FAILURES} failures, they can be somewhat too narrow."
        yield _METHODS[found.method] + doubt * rough
    if tests is not None:
        p_value = view(tests).columns()["p_value"][-1]
        verdict = "is evidence" if p_value <= 0.05 else "is no clear evidence"
        yield (
            f"The Anderson-Darling test of fit has a p-value of {p_value:.2g}, which {verdict} "
            "against the model at the 5% level."
        )
