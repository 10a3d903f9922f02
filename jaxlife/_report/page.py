"""A page under construction. Everything given to it is plain text, and is escaped here."""

import base64
import contextlib
import html
import importlib.resources
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import matplotlib

from jaxlife._base.display import Columns, Result, cell_text, printable, view
from jaxlife._base.errors import InferenceWarning, InputError, NoMLEError
from jaxlife._base.labels import Label
from jaxlife._plots.canvas import PANELS, Sheet

ROWS = 500  # of one table
# The browser itself then refuses scripts and the network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PHONE = "screen and (max-width: 34rem)"
_PHONE_CHARACTERS = 42
_EXPONENT = re.compile(r"(?<![0-9.])[0-9.]+e-[0-9]+")
# Text stays text, so that the browser's fonts draw every script. The salt makes files repeatable.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxlife", "svg.image_inline": True}


def _text(words: object) -> str:
    return html.escape(printable(str(words)))


def _prose(words: object) -> str:
    """The same for the body of a page, where a browser would break 1e-06 at its hyphen."""
    text, count = _EXPONENT.subn(r'<span class="whole">\g<0></span>', _text(words))
    return f"<span>{text}</span>" if count else text  # one piece, in a phone's flexible cell


def _anchor(title: str) -> str:
    return title.lower().replace(" ", "-")


def _source(sheet: Sheet) -> str:
    image = io.BytesIO()
    with matplotlib.rc_context(_SVG):
        sheet.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


@contextlib.contextmanager
def collected(messages: list[str]) -> Iterator[None]:
    """Keep the inference warnings of some work for the page, and pass on the others."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InferenceWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
    for one in caught:
        if issubclass(one.category, InferenceWarning):
            messages.append(str(one.message))
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


class Page:
    def __init__(self, title: str, time_name: str | None) -> None:
        self.title, self.time_name = title, time_name
        self.findings: list[str] = []
        self.warnings: list[str] = []
        self._sections: list[str] = []
        self._parts: list[str] = []

    def section(self, title: str) -> None:
        self._sections.append(title)
        self._parts.append(f'<h2 id="{_anchor(title)}">{title}</h2>')

    def heading(self, title: str) -> None:
        self._parts.append(f"<h3>{_text(title)}</h3>")

    def paragraph(self, words: str) -> None:
        self._parts.append(f"<p>{_prose(words)}</p>")

    def notes(self, notes: Iterable[str]) -> None:
        self._parts += [f'<p class="note">{_prose(note)}</p>' for note in notes]

    def code(self, words: str) -> None:
        self._parts.append(f"<pre><code>{_text(words)}</code></pre>")

    @contextlib.contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        self._parts.append(f"<details><summary>{_text(summary)}</summary>")
        yield
        self._parts.append("</details>")

    @contextlib.contextmanager
    def unless_refused(self) -> Iterator[None]:
        """A part that does not apply gives way to its reason."""
        try:
            yield
        except (InputError, NoMLEError) as error:
            self.notes([f"Left out. {error}"])

    def grid(self, header: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> None:
        """A table of text, whose first `labels` columns are words and the rest numbers.

        On a phone, one that would be too wide has each row's figures stacked under its words.
        """
        widths = (max(map(len, column)) + 2 for column in zip(header, *rows, strict=True))
        stacked = sum(widths) > _PHONE_CHARACTERS and labels < len(header)

        def row(tag: str, cells: Sequence[str]) -> str:
            kinds = [' class="words long"' if len(c) > 50 else ' class="words"' for c in cells]
            kinds[labels:] = [""] * len(cells[labels:])
            named = [f' data-name="{_text(x)}"' * (stacked and tag == "td") for x in header]
            parts = zip(kinds, named, cells, strict=True)
            inner = "".join(f"<{tag}{kind}{name}>{_prose(x)}</{tag}>" for kind, name, x in parts)
            return f"<tr>{inner}</tr>\n"

        body = "".join(row("td", cells) for cells in rows)
        self._parts.append(
            f'<div class="table{" stacked" * stacked}"><table><thead>{row("th", header)}</thead>'
            f"<tbody>{body}</tbody></table></div>"
        )

    def table(self, columns: Columns, labels: int | None = None) -> None:
        """Without its empty columns. By default, the leading columns of text are the labels."""
        cells = {name: [cell_text(v) for v in values[:ROWS]] for name, values in columns.items()}
        cells = {name: texts for name, texts in cells.items() if any(texts)}
        if labels is None:
            words = [any(isinstance(v, str) for v in columns[name][:ROWS]) for name in cells]
            labels = [*words, False].index(False)
        self.grid(list(cells), list(zip(*cells.values(), strict=True)), labels)
        if (count := max(map(len, columns.values()))) > ROWS:
            self.notes([f"These are the first {ROWS} of {count:,} rows."])

    def result(self, result: Result) -> None:
        self.table(view(result).summary())
        self.notes(
            n for n in view(result).notes() if not n.endswith(tuple(filter(None, self.warnings)))
        )

    def first_panels(self, labels: Sequence[Label]) -> list[str]:
        if len(labels) > PANELS:
            self.notes([f"Only the first {PANELS} of {len(labels):,} are drawn."])
        return [str(label) for label in labels[:PANELS]]

    def figure(self, caption: str, plot: Callable[..., Any], *inputs: Any, **options: Any) -> None:
        """It is laid out twice, since at a phone's width the first could not be read."""
        sheet, remarks = Sheet(), [caption]
        with self.unless_refused():
            with collected(remarks):
                plot(*inputs, **options, ax=sheet)
                sheet.name_time(self.time_name)
                wide, kind = _source(sheet), ' class="small"' if sheet.get_figwidth() < 7 else ""
                sheet.narrow()
                narrow = _source(sheet)
            self._parts.append(
                f'<figure{kind}><picture><source media="{_PHONE}" srcset="{narrow}">'
                f'<img alt="{_text(caption)}" src="{wide}"></picture>'
                f"<figcaption>{_text(' '.join(dict.fromkeys(remarks)))}</figcaption></figure>"
            )

    def html(self) -> str:
        items = "".join(f"<li>{_prose(message)}</li>" for message in dict.fromkeys(self.warnings))
        findings = self.findings + ["Read the warnings below before acting on this."] * bool(items)
        links = "".join(f'<a href="#{_anchor(name)}">{name}</a>' for name in self._sections)
        style = (importlib.resources.files(__package__) / "style.css").read_text("utf-8")
        return "\n".join(
            [
                '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                '<link rel="icon" href="data:,">',
                f"<title>{_text(self.title)}</title>",
                f"<style>\n{style}</style></head><body><main>",
                f"<header><h1>{_text(self.title)}</h1>",
                f'<ul class="findings">{"".join(f"<li>{_prose(x)}</li>" for x in findings)}</ul>',
                f'<nav>{links}</nav></header>\n<h2 id="warnings">Warnings</h2>',
                f'<ul class="warnings">{items}</ul>' if items else "<p>None.</p>",
                *self._parts,
                "</main></body></html>\n",
            ]
        )
