"""How a result prints, renders in a notebook and becomes a DataFrame."""

import abc
import html
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[str, Any]  # a name to a list or an array, all of one length
_SHOWN_ROWS = 200


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a label cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def in_words(items: Sequence[str], most: int = 12) -> str:
    """As in "a, b and c"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return "-" if math.isnan(value) else f"{float(value):.6g}"
    return printable(str(value))


def _shown(columns: Columns) -> tuple[dict[str, list[str]], list[str]]:
    """The cells as text, without the empty columns, and a note if rows were cut."""
    cells = {name: [cell_text(v) for v in values[:_SHOWN_ROWS]] for name, values in columns.items()}
    hidden = max(map(len, columns.values()), default=0) - _SHOWN_ROWS
    notes = [f"... and {hidden:,} more rows: see .table()"] if hidden > 0 else []
    return {name: texts for name, texts in cells.items() if any(texts)}, notes


def text_table(columns: Columns) -> str:
    """Aligned plain text: words to the left, numbers to the right."""
    cells, notes = _shown(columns)
    padded = []
    for name, texts in cells.items():
        width = max(len(name), *map(len, texts))
        words = any(isinstance(value, str) for value in columns[name][:_SHOWN_ROWS])
        align = str.ljust if words else str.rjust
        padded.append([align(text, width) for text in (printable(name), *texts)])
    return "\n".join(["  ".join(row).rstrip() for row in zip(*padded, strict=True)] + notes)


def html_table(columns: Columns) -> str:
    cells, notes = _shown(columns)
    head = "".join(f"<th>{html.escape(name)}</th>" for name in cells)
    body = "".join(
        "<tr>" + "".join(f"<td>{html.escape(text)}</td>" for text in row) + "</tr>"
        for row in zip(*cells.values(), strict=True)
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return table + "".join(f"<p>{note}</p>" for note in notes)


class View(NamedTuple):
    """The parts of a result, for pages and commands that lay them out in their own way."""

    title: Callable[[], str]
    columns: Callable[[], Columns]
    summary: Callable[[], Columns]
    notes: Callable[[], list[str]]


def view(result: "Result") -> View:
    return result._view()  # noqa: SLF001


class Result(abc.ABC):
    """The three views that every result offers."""

    @abc.abstractmethod
    def _title(self) -> str: ...

    @abc.abstractmethod
    def _columns(self) -> Columns:
        """The tidy table."""

    def _summary(self) -> Columns:
        """The table to print, where the tidy one is too long to read."""
        return self._columns()

    def _notes(self) -> list[str]:
        return []

    def _view(self) -> View:
        return View(self._title, self._columns, self._summary, self._notes)

    def table(self) -> "pd.DataFrame":
        """The result as a tidy DataFrame."""
        import pandas as pd

        return pd.DataFrame(dict(self._columns()))

    def __repr__(self) -> str:
        notes = map(printable, self._notes())
        parts = [printable(self._title()), text_table(self._summary()), *notes]
        return "\n".join(part for part in parts if part)

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        title = f"<p><b>{html.escape(self._title())}</b></p>"
        # The classes keep MathJax from typesetting a label that holds dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"{title}{html_table(self._summary())}{notes}</div>"
        )
