"""A study's tables as a journal prints them."""

import re
import unicodedata
from collections.abc import Sequence

from jaxlife._base.display import printable
from jaxlife._studies import tables
from jaxlife._studies.outline import Outline
from jaxlife._studies.summary import Diagnostic, Row
from jaxlife._studies.tables import PaperTable

_PREAMBLE = (
    "% Needs \\usepackage{booktabs,longtable}. For labels in scripts other than Latin and Greek,\n"
    "% use LuaLaTeX or XeLaTeX with a font that has them."
)
_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_GREEK = {
    unicodedata.lookup(f"GREEK {size} LETTER {name.upper().replace('MBD', 'MD')}"): name
    for size, names in (("SMALL", _SMALL_GREEK), ("CAPITAL", _CAPITAL_GREEK))
    for name in names.split()
}
_SYMBOLS = _GREEK | {"\u2264": "leq", "\u2265": "geq", "\u2212": "mathord-", "\u221e": "infty"}
_ESCAPES = {
    **{char: rf"\ensuremath{{\{name}}}" for char, name in _SYMBOLS.items()},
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
_MEASURES = 3  # that fit across a page
_KEPT = 20  # rows under one label that stay on one page
_WIDEST = 24  # characters of a column of words, past which it wraps


def _text(text: str) -> str:
    return "".join(_ESCAPES.get(char, char) for char in printable(text))


def _figure(text: str) -> str:
    text = re.sub(r"(?<=[0-9])-(?=[0-9])|^-$", r"\\textendash{}", text)
    text = re.sub(r"e\+?(-?)0*([0-9]+)", r"$\\times10^{\1\2}$", text)
    text = re.sub(r"^-", r"\\ensuremath{-}", text).replace("inf", r"\ensuremath{\infty}")
    return text.replace(tables.FLAG, rf"\rlap{{{tables.FLAG}}}")


def _heading(name: str) -> str:
    words = re.sub(r"\b(r?mse|mle|ess)\b", lambda match: match[0].upper(), name)
    lines = (words[0].upper() + words[1:]).replace("left out", "left~out").split()
    return lines[0] if len(lines) == 1 else r"\shortstack[r]{" + r"\\".join(lines) + "}"


def _table(table: PaperTable) -> str:
    """A first column that names plans goes across the table, which keeps it narrow."""
    across = int(table.header[0] == "plan")
    width, labels, body = len(table.header) - across, table.labels - across, list[str]()
    wraps = [max(len(row[across + i]) for row in table.rows) > _WIDEST for i in range(labels)]
    for number, row in enumerate(table.rows, 1):
        if across and row[0]:
            box = rf"\rlap{{\parbox[t]{{\linewidth}}{{\emph{{{_text(row[0])}}}\strut}}}}"
            body += [r"\addlinespace"] * bool(body) + [
                rf"\multicolumn{{{width}}}{{@{{}}l}}{{{box}}} \\*"
            ]
        words = (r"\raggedright " * x + _text(row[across + i]) for i, x in enumerate(wraps))
        body.append(" & ".join([*words, *map(_figure, row[table.labels :])]) + r" \\")
        # A new page starts with a row that has its label, unless the last label is far back.
        named = [any(x[: across + 1]) for x in table.rows[max(number - _KEPT, 0) : number + 1]]
        body[-1] += "*" * (number < len(table.rows) and any(named) and not named[-1])
    columns = "".join(r"p{0.25\linewidth}" if x else "l" for x in wraps)
    columns += "r" * (width - labels)
    head = [r"\toprule", " & ".join(map(_heading, table.header[across:])) + r" \\", r"\midrule"]
    size = r"\footnotesize" if width <= 5 else r"\scriptsize"
    return "\n".join(
        [
            rf"{{{size}\setlength{{\tabcolsep}}{{3pt}}\setlength{{\LTcapwidth}}{{\linewidth}}",
            r"\setlength{\LTleft}{0pt}\setlength{\LTright}{0pt}",
            rf"\begin{{longtable}}{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}",
            rf"\caption{{{_text(table.caption)}}} \\",
            *(*head, r"\endfirsthead", r"\caption[]{Continued.} \\", *head, r"\endhead"),
            *(r"\bottomrule", r"\endfoot"),
            *body,
            r"\end{longtable}}",
        ]
    )


def latex(rows: Sequence[Row], diagnostics: Sequence[Diagnostic], outline: Outline) -> str:
    numbers = [str(number) for number in range(1, len(outline.specification["plans"]) + 1)]
    plans = [f"Plan {n}. {x}" for n, x in zip(numbers, outline.plans_in_words(), strict=True)]
    found = [
        *tables.by_measure(rows, outline, plans, _MEASURES),
        tables.left_out_table(diagnostics, numbers),
    ]
    return "\n\n".join([_PREAMBLE, *map(_table, found)]) + "\n"
