"""A finished study as users get it."""

import html
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife._base.display import Columns, Result, html_table, printable, text_table
from jaxlife._studies import tables
from jaxlife._studies.cell import Status
from jaxlife._studies.entries import choices
from jaxlife._studies.folder import ESTIMATES, TABLES, Folder
from jaxlife._studies.outline import CellOutline, Outline
from jaxlife._studies.store import Store
from jaxlife._studies.summary import (
    INTERVAL_MEASURES,
    POINT_MEASURES,
    Diagnostic,
    Row,
    cell_diagnostics,
    cell_rows,
)

if TYPE_CHECKING:
    import pandas as pd

_RESULTS = Row._fields[:12]
_ESTIMATES = (*Row._fields[:7], "replication", "status", "estimate", "lower", "upper")
_SHOWN = ("mean", "mse", "coverage", "length")
_LEFT_OUT = {
    "without_mle": "have no MLE",
    "not_converged": "did not converge",
    "improper": "have an improper posterior",
    "no_estimate": "have no estimate",
}


class Study(Result):
    """The figures of a Monte Carlo study. `table()` is its results.csv.

    Attributes:
        model: The fitted model, in words.
        truths: Each truth in words. Tables number them from 1.
        plans: Each plan in words, likewise.
        replications: The number in each cell.
        level: The level of every interval.
        seed: The key, as an integer.
        versions: The versions of the libraries that computed the latest replications.
    """

    def __init__(
        self, outline: Outline, store: Store, replications: int, versions: dict[str, str]
    ) -> None:
        self._outline, self._store = outline, store
        given = outline.specification
        self.model, self.level, self.seed = given["model"], given["level"], given["seed"]
        self.truths: list[str] = list(given["truths"])
        self.plans: list[str] = [entry["plan"] for entry in given["plans"]]
        self.replications, self.versions = replications, versions
        self._rows: list[Row] = []
        self._diagnostics: list[Diagnostic] = []
        for cell in outline.cells:  # one at a time, so that memory does not grow with the grid
            outcomes = store.read(cell, replications)
            self._rows += cell_rows(cell, outcomes)
            self._diagnostics += cell_diagnostics(cell, outcomes)

    def diagnostics(self) -> "pd.DataFrame":
        """For each cell and method, how many replications were used and why others were not."""
        import pandas as pd

        return pd.DataFrame(self._diagnostics, columns=Diagnostic._fields)

    def estimates(self) -> "pd.DataFrame":
        """The estimates and limits of every replication, with its status."""
        import pandas as pd

        parts = (pd.DataFrame(part) for cell in self._outline.cells for part in self._each(cell))
        return pd.concat(parts, ignore_index=True)

    def to_markdown(self, *, measures: Sequence[str] = _SHOWN) -> str:
        """The tables as a paper lays them out, in Markdown.

        Args:
            measures: Any of "mean", "median", "bias", "mse", "rmse", "coverage" and "length".
        """
        return tables.markdown(self._paper_tables(measures))

    def to_latex(self, *, measures: Sequence[str] = _SHOWN) -> str:
        """The same in LaTeX, for a document that loads booktabs and longtable.

        Args:
            measures: As for `to_markdown`.
        """
        return tables.latex(self._paper_tables(measures))

    def _paper_tables(self, measures: Sequence[str] = _SHOWN) -> list[tables.PaperTable]:
        wanted = choices("measure", measures, (*POINT_MEASURES, *INTERVAL_MEASURES))
        rows = [row for row in self._rows if row.measure in wanted]
        plans = [f"{number}: {text}" for number, text in enumerate(self.plans, 1)]
        return [
            *tables.performance_tables(rows, self.truths, plans, self.level),
            tables.left_out_table(self._diagnostics, plans),
        ]

    def _each(self, cell: CellOutline) -> Iterator[dict[str, np.ndarray]]:
        """The columns of `estimates`, for one estimator and parameter at a time."""
        count = self.replications
        words = np.array([status.name.lower() for status in Status], object)
        for method, outcome in zip(cell.methods, self._store.read(cell, count), strict=True):
            for index, name in enumerate((*method.points, *method.intervals)):
                for column, label in enumerate(cell.labels):
                    values = np.full((3, count), np.nan)
                    if index < len(method.points):
                        values[0] = outcome.points[:, index, column]
                    else:
                        values[1:] = outcome.limits[:, index - len(method.points), :, column].T
                    numbers = (np.full(count, x) for x in (cell.truth, cell.plan))
                    texts = (np.full(count, x, object) for x in (method.label, name, *label))
                    columns = (*numbers, *texts, np.arange(count) + 1, words[outcome.status])
                    yield dict(zip(_ESTIMATES, (*columns, *values), strict=True))

    def _write_tables(self, folder: Folder) -> None:
        results, diagnostics, markdown, latex = TABLES
        with folder.writing(results) as file:
            tables.write_csv(file, _RESULTS, (row[: len(_RESULTS)] for row in self._rows))
        with folder.writing(diagnostics) as file:
            tables.write_csv(file, Diagnostic._fields, self._diagnostics)
        for name, text in ((markdown, self.to_markdown()), (latex, self.to_latex())):
            with folder.writing(name) as file:
                file.write(text)

    def _write_estimates(self, folder: Folder) -> None:
        parts = (part for cell in self._outline.cells for part in self._each(cell))
        rows = (r for part in parts for r in zip(*(x.tolist() for x in part.values()), strict=True))
        with folder.writing(ESTIMATES) as file:
            tables.write_csv(file, _ESTIMATES, rows)

    def _title(self) -> str:
        source, cells = self._outline.specification["true_model"], len(self._outline.cells)
        data = "" if source == self.model else f" on samples from {source}"
        size = f"{cells:,} cell{'s' * (cells > 1)} of {self.replications:,} replications"
        return f"Study of {self.model}{data}: {size}"

    def _columns(self) -> Columns:
        return {name: [row[i] for row in self._rows] for i, name in enumerate(_RESULTS)}

    def _found(self, measure: str) -> list[Diagnostic]:
        return [d for d in self._diagnostics if d.measure == measure and d.value > 0]

    def _where(self, measure: str) -> str | None:
        if not (found := self._found(measure)):
            return None
        worst = max(found, key=lambda d: d.value)
        return (
            f"in {_cells(found)}: up to {worst.value:,.0f} of {self.replications:,}, under truth "
            f"{worst.truth} and plan {worst.plan}"
        )

    def _warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        notes = []
        for measure, words in _LEFT_OUT.items():
            if where := self._where(measure):
                notes.append(
                    f"Replications that {words} are left out {where}. The figures describe only "
                    "the rest."
                )
        if where := self._where("failed_diagnostics"):
            notes.append(
                f"Chains failed their diagnostics {where}. They are included. If they are many, "
                "use more draws, another sampler or a less vague prior."
            )
        if doubted := self._found("mean_doubtful_linex"):
            notes.append(
                f"A few draws rule some LINEX estimates in {_cells(doubted)}, and the exact ones "
                "may be infinite. The diagnostics give their share."
            )
        used = {d[:3]: d.value for d in self._diagnostics if d.measure == "used"}
        if short := [row for row in self._rows if 0 < row.used < used[row[:3]]]:
            notes.append(
                f"Some estimates or limits could not be found in {_cells(short)}, and are left "
                "out: see the numbers used."
            )
        if flagged := [row for row in self._rows if row.ruled_by_few]:
            notes.append(
                f"A few extreme replications rule a mean, MSE or length in {_cells(flagged)}. The "
                f"tables mark it with {tables.FLAG}: rely on the median and the coverage instead."
            )
        return notes

    def _notes(self) -> list[str]:
        notes = self._warnings()
        unknown = dict.fromkeys(row.parameter for row in self._rows if np.isnan(row.true))
        if unknown:
            notes.append(
                f"The true model has no value of {', '.join(unknown)} to compare with, so there is "
                "no bias, MSE or coverage. Quantities, given in of, have true values in any model."
            )
        return notes

    def _views(self) -> list[tuple[str, dict[str, Any]]]:
        """Each paper table's caption and columns. Plans are numbered, to keep it narrow."""
        numbers = [str(number) for number in range(1, len(self.plans) + 1)]
        rows = [row for row in self._rows if row.measure in _SHOWN]
        shown = tables.performance_tables(rows, self.truths, numbers, self.level)
        shown.append(tables.left_out_table(self._diagnostics, numbers))
        views = [("Plans.", {"plan": numbers, "rule": self.plans})]
        for table in shown:
            # A parameter may be called "plan" or "used"; the space keeps its column apart.
            names = [n + " " * (n in table.header[:i]) for i, n in enumerate(table.header)]
            columns = map(list, zip(*table.rows, strict=True))
            views.append((table.caption, dict(zip(names, columns, strict=True))))
        return views

    def __repr__(self) -> str:
        parts = [f"{printable(caption)}\n{text_table(view)}" for caption, view in self._views()]
        notes = "\n".join(map(printable, self._notes()))
        return "\n\n".join(filter(None, [printable(self._title()), *parts, notes]))

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{html.escape(self._title())}</b></p>"]
        parts += [f"<p>{html.escape(text)}</p>{html_table(view)}" for text, view in self._views()]
        parts += [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cells(rows: Sequence[Row] | Sequence[Diagnostic]) -> str:
    count = len({row[:2] for row in rows})
    return f"{count:,} cell{'s' * (count > 1)}"
