"""A study's figures laid out as papers print them, and written as CSV, Markdown and LaTeX."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import IO, Any, NamedTuple

from jaxlife._base.display import printable
from jaxlife._base.labels import Label
from jaxlife._base.spreadsheet import spreadsheet_safe
from jaxlife._studies.outline import Outline
from jaxlife._studies.summary import INTERVAL_MEASURES, Diagnostic, Row

FLAG = "*"
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, LaTeX would read these two as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


class PaperTable(NamedTuple):
    """Plain text, not yet escaped."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int  # how many leading columns are words


def figure_text(value: float, error: float) -> str:
    """A value with its error in brackets, both to the error's second digit."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    if not 0 < error < math.inf:
        return f"{value:.4g}" + (" (0)" if error == 0 else "")
    places = 1 - math.floor(math.log10(error))
    if places > 7 or max(abs(value), error) >= 1e6:
        digits = 2 + math.floor(math.log10(max(abs(value), error))) - (1 - places)
        return f"{value:.{min(digits, 15)}g} ({error:.2g})"
    return f"{value:.{max(places, 0)}f} ({error:.{max(places, 0)}f})"


def _without_repeats(rows: list[list[str]], labels: int) -> list[list[str]]:
    """Leave out the leading words that the row above has too."""
    shown = []
    for above, row in zip([[""] * labels, *rows], rows, strict=False):
        same = next((i for i in range(labels) if above[i] != row[i]), labels)
        shown.append([""] * same + row[same:])
    return shown


def _performance(caption: str, rows: Sequence[Row], plans: Sequence[str]) -> PaperTable:
    labels = list(dict.fromkeys(Label(r.parameter, r.line, r.cause) for r in rows))
    lines: dict[tuple, dict[Label, Row]] = {}
    for r in rows:
        key = (plans[r.plan - 1], r.method, r.estimator, r.measure)
        lines.setdefault(key, {})[Label(r.parameter, r.line, r.cause)] = r

    def text(row: Row | None) -> str:
        return "" if row is None else figure_text(row.value, row.mc_se) + FLAG * row.ruled_by_few

    def used(found: Iterable[Row]) -> str:
        counts = sorted({row.used for row in found if row.used}) or [0]
        return "-".join(map(str, dict.fromkeys([counts[0], counts[-1]])))

    body = [
        [*key, used(found.values()), *(text(found.get(label)) for label in labels)]
        for key, found in lines.items()
    ]
    caption += " Monte Carlo errors are in brackets."
    if any(row.ruled_by_few for row in rows):
        caption += f" A few extreme replications rule a figure marked {FLAG}."
    header = ["plan", "method", "estimator", "measure", "used", *map(str, labels)]
    return PaperTable(caption, header, _without_repeats(body, 4), 4)


def performance_tables(
    rows: Sequence[Row], outline: Outline, plans: Sequence[str]
) -> list[PaperTable]:
    """For each truth, one table of point estimates and one of intervals."""
    truths, level = outline.specification["truths"], outline.specification["level"]
    groups: dict[tuple[int, bool], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.truth, row.measure in INTERVAL_MEASURES), []).append(row)
    tables = []
    for (truth, intervals), found in sorted(groups.items()):
        kind = f"{100 * level:g}% intervals" if intervals else "Point estimates"
        caption = f"{kind} under truth {truth}: {truths[truth - 1]}."
        for method in dict.fromkeys(row.method for row in found) if intervals else ():
            if (side := outline.side(truth, method)) != "both":
                caption += f" Those of {method} are one-sided {side} bounds."
        tables.append(_performance(caption, found, plans))
    return tables


def left_out_table(diagnostics: Sequence[Diagnostic], plans: Sequence[str]) -> PaperTable:
    lines: dict[tuple, dict[str, Diagnostic]] = {}
    for d in diagnostics:
        lines.setdefault((str(d.truth), plans[d.plan - 1], d.method), {})[d.measure] = d
    present = {d.measure for d in diagnostics if d.value > 0} | {"used", "without_mle"}
    counts = [
        "used",
        "without_mle",
        "not_converged",
        "no_estimate",
        "improper",
        "failed_diagnostics",
    ]
    names = [n for n in (*counts, "mean_resamples_left_out", "median_ess") if n in present]

    def text(found: Diagnostic | None) -> str:
        if found is None:
            return ""
        counted = found.measure in counts
        return f"{found.value:.0f}" if counted else figure_text(found.value, found.mc_se)

    body = [[*key, *(text(found.get(name)) for name in names)] for key, found in lines.items()]
    header = ["truth", "plan", "method", *(name.replace("_", " ") for name in names)]
    return PaperTable("Replications used and left out.", header, _without_repeats(body, 3), 3)


def _markdown_text(text: str) -> str:
    """Entities, where a backslash would not stop every dialect from seeing HTML or mathematics."""
    escaped = re.sub(r"[\\`*{}]|(?<![a-z])_|_(?![a-z])", r"\\\g<0>", printable(text))
    # Brackets make a link only before another bracket, and \[ would open a formula.
    return re.sub(r"[&<>|$~@]|:(?=/)|\](?=[(\[])", lambda match: f"&#{ord(match[0])};", escaped)


def markdown(tables: Iterable[PaperTable]) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    parts = []
    for number, table in enumerate(tables, 1):
        rule = [":--" if i < table.labels else "--:" for i in range(len(table.header))]
        head, *body = (line(map(_markdown_text, row)) for row in [table.header, *table.rows])
        caption = f"**Table {number}.** {_markdown_text(table.caption)}"
        parts.append("\n".join([caption, "", head, line(rule), *body]))
    return "\n\n".join(parts) + "\n"


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in printable(text))


def latex(tables: Iterable[PaperTable]) -> str:
    """A first column that names plans goes across the table, which keeps it narrow."""

    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(_latex_text, cells)) + r" \\"

    parts = [r"% Needs \usepackage{booktabs,longtable}"]
    for table in tables:
        across = int(table.header[0] == "plan")
        width, body = len(table.header) - across, []
        for row in table.rows:
            if across and row[0]:
                body.append(rf"\multicolumn{{{width}}}{{l}}{{\emph{{{_latex_text(row[0])}}}}} \\*")
            body.append(line(row[across:]))
        columns = ("l" * (table.labels - across)).ljust(width, "r")
        head = [r"\toprule", line(table.header[across:]), r"\midrule"]
        start = [
            rf"\begin{{longtable}}{{{columns}}}",
            rf"\caption{{{_latex_text(table.caption)}}} \\",
        ]
        heads = [*head, r"\endfirsthead", *head, r"\endhead"]
        parts.append("\n".join([*start, *heads, *body, r"\bottomrule", r"\end{longtable}"]))
    return "\n\n".join(parts) + "\n"


def write_csv(file: IO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return spreadsheet_safe(value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    # With this line end the writer quotes both characters, wherever a label has one.
    writer = csv.writer(file, lineterminator="\r\n")
    writer.writerow(header)
    writer.writerows(map(cell, row) for row in rows)
