"""One HTML file that holds a whole analysis."""

import contextlib
import os
import platform
import secrets
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted
from jaxlife._base.files import check_destination, refusal
from jaxlife._base.version import __version__
from jaxlife._base.wrapper import unwrap
from jaxlife._checks.goodness_of_fit import GoodnessOfFit
from jaxlife._intervals.bootstrap import Bootstrap
from jaxlife._intervals.confidence import Confidence
from jaxlife._intervals.fit import Fit
from jaxlife._intervals.replayed import origin_of
from jaxlife._intervals.results import Intervals
from jaxlife._plots.draws import as_posterior
from jaxlife._plots.strata import as_fit
from jaxlife._quantities.target import Of, Target
from jaxlife._report.fit_findings import fit_findings
from jaxlife._report.of_fit import FitReport
from jaxlife._report.of_study import study_sections
from jaxlife._report.page import Page, collected
from jaxlife._report.subject import Subject


def report(
    result: Any,
    path: str | os.PathLike,
    *,
    title: str | None = None,
    time_name: str | None = None,
    bootstrap: Bootstrap | None = None,
    posterior: Any = None,
    intervals: Intervals | Sequence[Intervals] = (),
    goodness_of_fit: GoodnessOfFit | None = None,
    of: Of = None,
    level: float = 0.95,
    side: str = "both",
    command: Sequence[str] | None = None,
    warnings: Iterable[str] = (),
) -> Path:
    """Write a fit or a study as one HTML file, which needs no network and has no script.

    It opens with the findings in plain sentences, and then the warnings. A fit without an MLE still
    gets a report, which says why, and a plot that does not apply is left out with its reason.

    Args:
        result: The fit of one sample, or a study.
        path: The file to write. One that exists is replaced, once the new one is whole; but
            never a data file, a study file or a file of the study's folder.
        title: The heading of the page.
        time_name: What the unit of time is called, in the plural, such as "hours" or "cycles".
        bootstrap: A bootstrap of the fit, to report with it.
        posterior: A posterior of the fit's model and sample, likewise.
        intervals: Calibrated or conditional intervals of the fit, from `fit.interval`, likewise.
        goodness_of_fit: The result of `jl.goodness_of_fit` on the fit, likewise.
        of: Quantities from `jl.quantities`, to report beside a fit's parameters. The plots reach
            the covariates and the quantiles that these ask for.
        level: The level of a fit's intervals and bands. A study has its own.
        side: "lower" or "upper" for one-sided bounds in a fit's tables. Plots show both sides.
        command: The words of the command that reproduces the result.
        warnings: Further warnings to show.

    Returns:
        The path.

    Examples:
        >>> fit = jl.fit(jl.Model("exponential"), jl.read({"time": [50, 100, 150]}))
        >>> jl.report(fit, "seals.html", title="Seals", time_name="hours").name
        'seals.html'
    """
    level, destination = checks.fraction("level", level), check_destination("the report", path)
    if command is not None and (isinstance(command, str) or not isinstance(command, Sequence)):
        raise InputError('command must be a list of words, such as ["python", "analysis.py"].')
    if not isinstance(warnings, Iterable):
        raise InputError(f"warnings must be a list of sentences, not {quoted(warnings)}.")
    given = [warnings] if isinstance(warnings, str) else list(map(str, warnings))
    for name, words in (("title", title), ("time_name", time_name)):
        if not isinstance(words, str | None):
            raise InputError(f"{name} must be text, not {quoted(words)}.")
    versions = {"jaxlife": __version__, "python": platform.python_version()}
    versions |= {"jax": jax.__version__, "numpy": np.__version__}

    confidence = Confidence.of(level, side)
    further = list(intervals) if isinstance(intervals, list | tuple) else [intervals]
    if isinstance(result, Fit):
        subject = Subject(as_fit(result), of, confidence, time_name)
        page = Page(title or "Life test analysis", time_name)
        page.warnings += [*filter(None, [result.message]), *given]
        _fit_sections(page, subject, bootstrap, posterior, further, goodness_of_fit)
    else:
        from jaxlife._studies.result import Study

        if not isinstance(result, Study):
            raise InputError(f"A report is of a fit or a study, not of a {type(result).__name__}.")
        if any(extra is not None for extra in (bootstrap, posterior, goodness_of_fit, of)):
            raise InputError(
                "bootstrap=, posterior=, goodness_of_fit= and of= belong to a fit, not to a study."
            )
        if further or confidence.side != "both":
            raise InputError(
                "intervals= and side= belong to a fit. A study's methods have their own."
            )
        if unwrap(result).store.owns(path):
            raise refusal("the report", path, "it is a file of the study. Give another name")
        page, versions = Page(title or "Simulation study", time_name), result.versions
        page.warnings += given
        study_sections(page, result)

    page.section("Reproduction")
    if command:
        page.code(shlex.join(map(str, command)))
    else:
        page.paragraph("This report was written from Python, and no command was recorded.")
    page.notes(["Computed with " + ", ".join(f"{n} {v}" for n, v in versions.items()) + "."])
    _write(destination, page.html())
    return Path(path)


def _fit_sections(
    page: Page, subject: Subject, bootstrap: Any, posterior: Any, further: list, tests: Any
) -> None:
    fit = subject.fit
    unwrap(fit).require_likelihood("A report")
    Target.of(unwrap(fit).layout, subject.of)
    if bootstrap is not None and not (
        isinstance(bootstrap, Bootstrap) and _same(bootstrap.fit, fit)
    ):
        raise InputError("bootstrap must be the result of jl.bootstrap on this fit.")
    if posterior is not None and not _same(as_posterior(posterior), fit):
        raise InputError(
            "posterior must be the result of jl.posterior on this fit's model and sample."
        )
    if not all(_is_of(intervals, fit) for intervals in further):
        raise InputError(
            'intervals must be results of interval("calibrated") or interval("conditional") on '
            "this fit. The report finds the other intervals itself."
        )
    if tests is not None and not (
        isinstance(tests, GoodnessOfFit) and _same(Fit(unwrap(tests)), fit)
    ):
        raise InputError("goodness_of_fit must be the result of jl.goodness_of_fit on this fit.")
    sections = FitReport(page, subject)
    with collected(page.warnings):
        sections.data()
        sections.estimates()
        sections.replayed(further)
        if tests is not None:
            sections.tests_of_fit(tests)
        sections.plots.section()
        if bootstrap is not None:
            sections.bootstrap(bootstrap)
        if posterior is not None:
            sections.posterior(posterior)
        page.findings += fit_findings(subject, further, posterior, tests)


def _is_of(intervals: Any, fit: Fit) -> bool:
    if not isinstance(intervals, Intervals) or (origin := unwrap(intervals).origin) is None:
        return False
    own = origin_of(unwrap(fit))
    return len(origin) == len(own) and all(
        np.array_equal(x, y, equal_nan=True) for x, y in zip(origin, own, strict=True)
    )


def _same(first: Any, second: Any) -> bool:
    """Whether two results are of the same model and sample."""
    one, other = first.sample, second.sample
    axes = one.lines, one.causes
    if (*axes, one.plan) != (other.lines, other.causes, other.plan):
        return False
    rows, other_rows = jax.tree.leaves(one), jax.tree.leaves(other)
    if len(rows) != len(other_rows) or not all(map(np.array_equal, rows, other_rows)):
        return False
    # A fit drops the risks that have no failures, and centres the covariates. Both are undone.
    none = dict.fromkeys(one.covariates, np.zeros(0))
    kept = (unwrap(result).target.layout for result in (first, second))
    layouts = (layout.without(set()).standardised(lambda line: none) for layout in kept)
    return next(layouts) == next(layouts)


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f".report-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            os.chmod(draft, path.stat().st_mode & 0o777)
        os.replace(draft, path)
    except OSError as error:
        raise refusal("the report", path, error.strerror) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
