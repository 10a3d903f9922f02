"""The sections of a study's report."""

from collections.abc import Mapping
from typing import Any

from jaxlife._base.display import view
from jaxlife._base.errors import InputError
from jaxlife._base.wrapper import unwrap
from jaxlife._plans.text import parse_plan
from jaxlife._plots.study import bias, coverage, label_of
from jaxlife._report.of_fit import first_panels
from jaxlife._report.page import Page

_MEASURES = ("mean", "median", "bias", "mse", "coverage", "length")
_SERIES = 12  # past which each method gets a figure of its own


def study_sections(page: Page, study: Any) -> None:
    page.warnings += view(study).notes()
    page.section("Design")
    page.paragraph(
        f"A cell is one truth under one plan. Each has {study.replications:,} simulated tests, "
        f"from the seed {study.seed}, and every method sees the same ones."
    )
    page.grid(["truth", "values"], _numbered(study.truths), labels=2)
    page.grid(["plan", "rule"], _numbered(list(map(_in_words, study.plans))), labels=2)
    methods = unwrap(study).outline.specification["methods"]
    page.grid(["method", "settings"], [(m["label"], _settings(m)) for m in methods], labels=2)

    page.section("Plots")
    plots = {
        "bias": (bias, "The mean error of each estimator."),
        "coverage": (
            coverage,
            f"How often each interval holds the truth, against {study.level:g}.",
        ),
    }
    for measure, (plot, caption) in plots.items():
        page.heading(measure.capitalize())
        rows = [row for row in unwrap(study).rows if row.measure == measure]
        crowded = len({(row.method, row.estimator) for row in rows}) > _SERIES
        for method in dict.fromkeys(row.method for row in rows) if crowded else [None]:
            labels = dict.fromkeys(label_of(row) for row in rows if method in (None, row.method))
            names = first_panels(page, list(labels))
            words = f"{caption} Bars reach two Monte Carlo errors."
            page.figure(words, plot, study, parameter=names, method=method)

    page.section("Tables")
    for table in unwrap(study).paper_tables(_MEASURES):
        page.paragraph(table.caption)
        page.grid(table.header, table.rows, table.labels)


def _numbered(texts: list[str]) -> list[tuple[str, str]]:
    return [(str(number), text) for number, text in enumerate(texts, 1)]


def _in_words(plan: str) -> str:
    try:
        return str(parse_plan(plan))
    except InputError:  # a composed plan, which is in words already
        return plan


def _settings(method: Mapping[str, Any]) -> str:
    if "cells" in method:
        return " | ".join(dict.fromkeys(map(_settings, method["cells"])))
    return "; ".join(
        f"{name}: {', '.join(map(str, value)) if isinstance(value, list) else value}"
        for name, value in method.items()
        if name not in ("label", "truth") and value not in (None, [])
    )
