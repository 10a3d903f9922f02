"""A study's figures, and the files that hold them."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxlife._intervals.bootstrap_limits import fills_tail
from jaxlife._intervals.confidence import Confidence
from jaxlife._studies import tables
from jaxlife._studies.cell import Outcome, Status
from jaxlife._studies.entries import choices
from jaxlife._studies.folder import ESTIMATES, TABLES, Folder
from jaxlife._studies.latex import latex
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

RESULTS = Row._fields[:12]
_ESTIMATES = (*Row._fields[:7], "replication", "status", "estimate", "lower", "upper")
SHOWN = ("mean", "mse", "coverage", "length")
_LEFT_OUT = {
    "without_mle": "have no MLE",
    "not_converged": "did not converge",
    "improper": "have an improper posterior",
    "no_estimate": "have no estimate",
}


class Findings:
    """What `Study` wraps."""

    def __init__(
        self, outline: Outline, store: Store, replications: int, notes: Sequence[str]
    ) -> None:
        self.outline, self.store, self.replications = outline, store, replications
        self._notes = list(notes)
        self._thinned: list[Diagnostic] = []  # counts for the warnings, and not for the tables
        self.rows: list[Row] = []
        self.diagnostics: list[Diagnostic] = []
        for cell in outline.cells:  # one at a time, so that memory does not grow with the grid
            outcomes = store.read(cell, replications)
            self.rows += cell_rows(cell, outcomes)
            self.diagnostics += cell_diagnostics(cell, outcomes)
            self._thinned += _thinned_tails(cell, outcomes, outline)

    def measured(self, measures: Sequence[str]) -> list[Row]:
        wanted = choices("measure", measures, (*POINT_MEASURES, *INTERVAL_MEASURES))
        return [row for row in self.rows if row.measure in wanted]

    def latex(self, measures: Sequence[str] = SHOWN) -> str:
        return latex(self.measured(measures), self.diagnostics, self.outline)

    def paper_tables(self, measures: Sequence[str] = SHOWN) -> list[tables.PaperTable]:
        given = self.outline.specification
        plans = [f"{number}: {entry['plan']}" for number, entry in enumerate(given["plans"], 1)]
        return [
            *tables.performance_tables(self.measured(measures), self.outline, plans),
            tables.left_out_table(self.diagnostics, plans),
        ]

    def each(self, cell: CellOutline) -> Iterator[dict[str, np.ndarray]]:
        """The columns of `estimates`, for one estimator and parameter at a time."""
        count = self.replications
        words = np.array([status.name.lower() for status in Status], object)
        for method, outcome in zip(cell.methods, self.store.read(cell, count), strict=True):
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

    def write_tables(self, folder: Folder) -> None:
        results, diagnostics, markdown, tex = TABLES
        with folder.writing(results) as file:
            tables.write_csv(file, RESULTS, (row[: len(RESULTS)] for row in self.rows))
        with folder.writing(diagnostics) as file:
            tables.write_csv(file, Diagnostic._fields, self.diagnostics)
        for name, text in ((markdown, tables.markdown(self.paper_tables())), (tex, self.latex())):
            with folder.writing(name) as file:
                file.write(text)

    def write_estimates(self, folder: Folder) -> None:
        parts = (part for cell in self.outline.cells for part in self.each(cell))
        rows = (r for part in parts for r in zip(*(x.tolist() for x in part.values()), strict=True))
        with folder.writing(ESTIMATES) as file:
            tables.write_csv(file, _ESTIMATES, rows)

    def _found(self, measure: str) -> list[Diagnostic]:
        return [d for d in self.diagnostics + self._thinned if d.measure == measure and d.value > 0]

    def _where(self, measure: str) -> str | None:
        if not (found := self._found(measure)):
            return None
        worst = max(found, key=lambda d: d.value)
        return (
            f"in {_cells(found)}: up to {worst.value:,.0f} of {self.replications:,}, under truth "
            f"{worst.truth} and plan {worst.plan}"
        )

    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        notes = list(self._notes)
        for measure, words in _LEFT_OUT.items():
            if where := self._where(measure):
                notes.append(
                    f"Replications that {words} are left out {where}. The figures describe only "
                    "the rest."
                )
        if where := self._where("thinned_tail"):
            notes.append(
                f"Bootstrap intervals left out more resamples than a fifth of a tail {where}. "
                "Those are mostly the extreme resamples, so such intervals may be too short."
            )
        if where := self._where("failed_diagnostics"):
            notes.append(
                f"Chains failed their diagnostics {where}. They are included. If they are many, "
                "use more draws, another sampler or a less vague prior."
            )
        if doubted := self._found("mean_doubtful_linex"):
            notes.append(
                f"In {_cells(doubted)}, some posterior means, or LINEX or entropy estimates, rest "
                "on expectations that may be infinite. The diagnostics give their share."
            )
        if strained := self._found("mean_strained"):
            notes.append(
                f"In {_cells(strained)}, an approximation corrected some estimates by over a "
                "standard deviation, and may be far off there. The diagnostics give their share."
            )
        used = {d[:3]: d.value for d in self.diagnostics if d.measure == "used"}
        if short := [row for row in self.rows if 0 < row.used < used[row[:3]]]:
            notes.append(
                f"Some estimates or limits could not be found in {_cells(short)}, and are left "
                "out. The column used gives the number of replications behind each figure."
            )
        if flagged := [row for row in self.rows if row.ruled_by_few]:
            notes.append(
                f"In {_cells(flagged)}, a mean, MSE or length is dominated by a few extreme "
                f"replications. The tables mark it with {tables.FLAG}. Rely on the median and the "
                "coverage instead."
            )
        return notes


def _thinned_tails(
    cell: CellOutline, outcomes: list[Outcome], outline: Outline
) -> Iterator[Diagnostic]:
    for method, outcome in zip(cell.methods, outcomes, strict=True):
        if method.intervals and "resamples_left_out" in method.quality:
            shares = outcome.quality[outcome.used(), method.quality.index("resamples_left_out")]
            side = outline.side(cell.truth, method.label)
            count = fills_tail(shares, Confidence(outline.specification["level"], side).tail).sum()
            where = cell.truth, cell.plan, method.label
            yield Diagnostic(*where, "thinned_tail", count, np.nan, len(outcome.status))


def _cells(rows: Sequence[Row] | Sequence[Diagnostic]) -> str:
    count = len({row[:2] for row in rows})
    return f"{count:,} cell{'s' * (count > 1)}"
