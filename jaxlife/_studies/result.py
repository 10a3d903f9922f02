"""A finished study as users get it."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife._base.display import Columns, Result, html_table, printable, text_table
from jaxlife._base.wrapper import Wrapper
from jaxlife._studies import tables
from jaxlife._studies.findings import RESULTS, SHOWN, Findings
from jaxlife._studies.outline import Outline
from jaxlife._studies.store import Store
from jaxlife._studies.summary import Diagnostic

if TYPE_CHECKING:
    import pandas as pd


class Study(Result, Wrapper[Findings]):
    """The figures of a Monte Carlo study. `table()` is its results.csv.

    Attributes:
        model: The fitted model, as text.
        truths: Each truth, as text. Tables number them from 1.
        plans: Each plan, likewise.
        replications: The number in each cell.
        level: The level of every interval.
        seed: The key, as an integer.
        versions: The versions of the libraries that computed the latest replications.
    """

    def __init__(
        self,
        outline: Outline,
        store: Store,
        replications: int,
        versions: dict[str, str],
        notes: Sequence[str] = (),
    ) -> None:
        self._wrapped = Findings(outline, store, replications, notes)
        given = outline.specification
        self.model, self.level, self.seed = given["model"], given["level"], given["seed"]
        self.truths: list[str] = list(given["truths"])
        self.plans: list[str] = [entry["plan"] for entry in given["plans"]]
        self.replications, self.versions = replications, versions

    def diagnostics(self) -> "pd.DataFrame":
        """For each cell and method, how many replications were used and why others were not."""
        import pandas as pd

        return pd.DataFrame(self._wrapped.diagnostics, columns=Diagnostic._fields)

    def estimates(self) -> "pd.DataFrame":
        """The estimates and limits of every replication, with its status."""
        import pandas as pd

        parts = (
            pd.DataFrame(part)
            for cell in self._wrapped.outline.cells
            for part in self._wrapped.each(cell)
        )
        return pd.concat(parts, ignore_index=True)

    def to_markdown(self, *, measures: Sequence[str] = SHOWN) -> str:
        """The tables as a paper lays them out, in Markdown.

        Args:
            measures: Any of "mean", "median", "bias", "mse", "rmse", "coverage" and "length".
        """
        return tables.markdown(self._wrapped.paper_tables(measures))

    def to_latex(self, *, measures: Sequence[str] = SHOWN) -> str:
        """The tables as a journal prints them, for a document that loads booktabs and longtable.

        Args:
            measures: As for `to_markdown`.
        """
        return self._wrapped.latex(measures)

    def _title(self) -> str:
        outline = self._wrapped.outline
        source, cells = outline.specification["true_model"], len(outline.cells)
        data = "" if source == self.model else f" on samples from {source}"
        size = f"{cells:,} cell{'s' * (cells > 1)} of {self.replications:,} replications"
        return f"Study of {self.model}{data}: {size}"

    def _columns(self) -> Columns:
        return {name: [row[i] for row in self._wrapped.rows] for i, name in enumerate(RESULTS)}

    def _notes(self) -> list[str]:
        notes = self._wrapped.warnings()
        unknown = dict.fromkeys(row.parameter for row in self._wrapped.rows if np.isnan(row.true))
        if unknown:
            notes.append(
                f"The true model has no value of {', '.join(unknown)} to compare with, so there is "
                "no bias, MSE or coverage. Ask for quantities with of=, since they have true "
                "values in any model."
            )
        return notes

    def _views(self) -> list[tuple[str, dict[str, Any]]]:
        """Each paper table's caption and columns. Plans are numbered, to keep it narrow."""
        numbers = [str(number) for number in range(1, len(self.plans) + 1)]
        rows = self._wrapped.measured(SHOWN)
        shown = list(tables.performance_tables(rows, self._wrapped.outline, numbers))
        shown.append(tables.left_out_table(self._wrapped.diagnostics, numbers))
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
