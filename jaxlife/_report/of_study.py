"""The sections of a study's report."""

from typing import Any

from jaxlife._plots.study import bias, coverage, label_of
from jaxlife._report.of_fit import first_panels
from jaxlife._report.page import Page


def study_sections(page: Page, study: Any) -> None:
    page.warnings += study._notes()
    page.section("Design")
    page.paragraph(
        f"Every truth is run under every plan, {study.replications:,} times, with the seed "
        f"{study.seed}. The model is {study.model}."
    )
    for name, texts in (("truth", study.truths), ("plan", study.plans)):
        page.grid([name, ""], [(str(n + 1), text) for n, text in enumerate(texts)], labels=2)

    page.section("Plots")
    captions = {
        bias: "The mean error of each estimator.",
        coverage: f"How often each interval holds the truth, against {study.level:g}.",
    }
    for plot, caption in captions.items():
        page.heading(plot.__name__.capitalize())
        rows = [row for row in study._rows if row.measure == plot.__name__]
        names = first_panels(page, list(dict.fromkeys(map(label_of, rows))))
        crowded = len({(row.method, row.estimator) for row in rows}) > 12
        for method in dict.fromkeys(row.method for row in rows) if crowded else [None]:
            words = f"{caption} Bars reach two Monte Carlo errors."
            page.figure(words, plot, study, parameter=names, method=method)

    page.section("Tables")
    for table in study._paper_tables():
        page.paragraph(table.caption)
        page.grid(table.header, table.rows, table.labels)
