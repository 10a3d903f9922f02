"""A study's figures laid out as papers print them, and written as CSV and Markdown."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

from jaxlife._base.display import printable
from jaxlife._base.labels import Label
from jaxlife._base.spreadsheet import spreadsheet_safe
from jaxlife._studies.outline import Outline
from jaxlife._studies.summary import INTERVAL_MEASURES, Diagnostic, Row

FLAG = "*"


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


def _row_text(row: Row | None) -> str:
    return "" if row is None else figure_text(row.value, row.mc_se) + FLAG * row.ruled_by_few


def _used_text(rows: Iterable[Row]) -> str:
    counts = sorted({row.used for row in rows if row.used}) or [0]
    return "-".join(map(str, dict.fromkeys([counts[0], counts[-1]])))


def _captioned(rows: Sequence[Row], outline: Outline) -> Iterator[tuple[str, list[Row]]]:
    """For each truth, the rows of a table of point estimates and of one of intervals."""
    groups: dict[tuple[int, bool], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.truth, row.measure in INTERVAL_MEASURES), []).append(row)
    for (truth, intervals), found in sorted(groups.items()):
        level = outline.specification["level"]
        kind = f"{100 * level:g}% intervals" if intervals else "Point estimates"
        caption = f"{kind} under truth {truth}: {outline.description.truths[truth - 1]}."
        for method in dict.fromkeys(row.method for row in found) if intervals else ():
            if (side := outline.side(truth, method)) != "both":
                caption += f" Those of {method} are one-sided {side} bounds."
        caption += " Monte Carlo errors are in brackets."
        if any(row.ruled_by_few for row in found):
            caption += f" A figure marked {FLAG} is dominated by a few extreme replications."
        yield caption, found


def performance_tables(
    rows: Sequence[Row], outline: Outline, plans: Sequence[str]
) -> Iterator[PaperTable]:
    """With a column for each parameter."""
    for caption, found in _captioned(rows, outline):
        labels = list(dict.fromkeys(row.label for row in found))
        lines: dict[tuple, dict[Label, Row]] = {}
        for row in found:
            key = (plans[row.plan - 1], row.method, row.estimator, row.measure)
            lines.setdefault(key, {})[row.label] = row
        body = [
            [*key, _used_text(line.values()), *(_row_text(line.get(label)) for label in labels)]
            for key, line in lines.items()
        ]
        header = ["plan", "method", "estimator", "measure", "used", *map(str, labels)]
        yield PaperTable(caption, header, _without_repeats(body, 4), 4)


def by_measure(
    rows: Sequence[Row], outline: Outline, plans: Sequence[str], across: int
) -> Iterator[PaperTable]:
    """With a column for each of up to `across` measures, so that any study fits on a page."""
    names = outline.short_labels()
    places = {label: place for place, label in enumerate(names)}
    for caption, found in _captioned(rows, outline):
        lines: dict[tuple, dict[str, Row]] = {}
        for row in sorted(found, key=lambda row: (row.plan, places[row.label])):
            key = (row.plan, row.label, row.method, row.estimator)
            lines.setdefault(key, {})[row.measure] = row
        every = list(dict.fromkeys(row.measure for row in found))
        kind = "interval" if every[0] in INTERVAL_MEASURES else "estimator"
        for measures in (every[at : at + across] for at in range(0, len(every), across)):
            body = []
            for line in lines.values():
                first, *_ = own = [line[measure] for measure in measures]
                words = plans[first.plan - 1], names[first.label], first.estimator_name
                body.append([*words, *map(_row_text, own), _used_text(own)])
            header = ["plan", "parameter", kind, *measures, "used"]
            yield PaperTable(caption, header, _without_repeats(body, 2), 3)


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


def write_csv(file: IO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return spreadsheet_safe(value)
        return "" if isinstance(value, float) and math.isnan(value) else value

    # With this line end the writer quotes both characters, wherever a label has one.
    writer = csv.writer(file, lineterminator="\r\n")
    writer.writerow(header)
    writer.writerows(map(cell, row) for row in rows)
