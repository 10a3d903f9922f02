"""The sections of a study's report."""

from collections.abc import Mapping
from typing import Any

from jaxlife._base.display import view
from jaxlife._base.wrapper import unwrap
from jaxlife._plots.study import bias, coverage
from jaxlife._report.page import Page
from jaxlife._report.study_findings import study_findings
from jaxlife._studies.tables import by_measure, left_out_table

_MEASURES = ("mean", "median", "bias", "mse", "coverage", "length")
_SERIES = 12  # past which each method gets a figure of its own


def study_sections(page: Page, study: Any) -> None:
    outline = unwrap(study).outline
    page.findings += study_findings(unwrap(study))
    page.warnings += view(study).notes()
    page.section("Design")
    page.paragraph(
        f"The tests are simulated from the seed {study.seed}, and every method sees the same ones."
        + f" Times are in {page.time_name}." * bool(page.time_name)
    )
    fitted, true, truths = outline.description
    page.heading("The fitted model")
    page.paragraph(fitted)
    if true != fitted:
        page.heading("The model that gives the samples")
        page.paragraph(true)
    page.heading("Truths, plans and methods")
    page.grid(["truth", "values"], _numbered(truths), labels=2)
    page.grid(["plan", "rule"], _numbered(outline.plans_in_words()), labels=2)
    methods = outline.specification["methods"]
    page.grid(["method", "settings"], [(m["label"], _settings(m)) for m in methods], labels=2)

    page.section("Plots")
    plots = {
        "bias": (
            bias,
            "Each mark is an estimator's mean error in one cell, and any triangle at the edge is "
            "one that lies off the scale. The line is at 0.",
        ),
        "coverage": (
            coverage,
            "Each mark is the share of samples in which an interval held the true value. The line "
            f"is at the stated level, {study.level:g}.",
        ),
    }
    for measure, (plot, caption) in plots.items():
        page.heading(measure.capitalize())
        rows = [row for row in unwrap(study).rows if row.measure == measure]
        crowded = len({(row.method, row.estimator) for row in rows}) > _SERIES
        for method in dict.fromkeys(row.method for row in rows) if crowded else [None]:
            labels = dict.fromkeys(row.label for row in rows if method in (None, row.method))
            names = page.first_panels(list(labels))
            words = f"{caption} Bars reach two Monte Carlo errors each way."
            page.figure(words, plot, study, parameter=names, method=method)

    page.section("Tables")
    numbers = [str(number) for number in range(1, len(study.plans) + 1)]
    figures = by_measure(unwrap(study).measured(_MEASURES), outline, numbers, len(_MEASURES))
    for table in (*figures, left_out_table(unwrap(study).diagnostics, numbers)):
        page.paragraph(table.caption)
        page.grid(table.header, table.rows, table.labels)


def _numbered(texts: list[str]) -> list[tuple[str, str]]:
    return [(str(number), text) for number, text in enumerate(texts, 1)]


def _settings(method: Mapping[str, Any]) -> str:
    if "cells" in method:
        return " | ".join(dict.fromkeys(map(_settings, method["cells"])))
    return "; ".join(
        f"{name}: {', '.join(map(str, value)) if isinstance(value, list) else value}"
        for name, value in method.items()
        if name not in ("label", "truth") and value not in (None, [])
    )
