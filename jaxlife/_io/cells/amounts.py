"""Text that stands for several units: x3, 3 units, qty 4, SN 1-5 or "all others"."""

import itertools
import re
from collections.abc import Sequence

from jaxlife._io.cells.names import ITEMS

_MANY = r"(?:[2-9]|[1-9]\d{1,8})(?![.,]?\d)"
_SERIALS = rf"(?:\b(?:s/?ns?|serials?|ids?|nos?|unit|specimen|{ITEMS})\.?|#) ?#?"
_THROUGH = r" ?(?:-|\u2013|\.\.+|to|through|thru) ?"
_AND = r" ?(?:,|;|&|\+|and) ?"
_SEVERAL = re.compile(
    "|".join(
        (
            rf"(?<![\w.-])(?!(?<=\d )[x\u00d7] )[x\u00d7] ?{_MANY} ?(?:$|[,;:)\]])",
            rf"^[x\u00d7] ?{_MANY}\b",
            rf"(?:^|\(){_MANY} ?[x\u00d7](?! ?\d)(?!\w)",
            rf"(?<![\w.#-]){_MANY} ?(?:(?:more|other|identical) )?(?:{ITEMS}|pcs|ea|off|others)\b",
            rf"^{_MANY} [a-z]+s (?:left|remain|still|surviv|fail|suspended|removed|passed)",
            rf"\b(?:(?:qty|quantity|count|(?:batch|group) of)\.? ?[=:]?|n ?=) ?{_MANY}",
            rf"^{_MANY} ?(?:[fs]$|fail|susp|surviv|censored|still|run ?outs|passed|removed)",
            rf"\b(?:two|three|four|five|six|seven|eight|nine|ten|all|remaining|other) {ITEMS}\b",
            r"^(?:all )?(?:the )?(?:others|rest|remainder|remaining)$",
            rf"{_SERIALS}\d+(?:{_AND})#?\d+ ?(?:$|[,;&)])",
        )
    )
)
_RANGE = rf"(?P<first>\d{{1,12}}){_THROUGH}(?:(?P=prefix))?(?P<last>\d{{1,12}})"
_NAMED_RANGE = re.compile(rf"(?P<prefix>{_SERIALS}){_RANGE}(?![\w-])")
_LABEL_RANGE = re.compile(rf"^(?=([a-z]++ ?)\d++{_THROUGH}\1\d)(?P<prefix>\D++){_RANGE}$")  # P3-P9
_BARE_RANGE = re.compile(rf"^(?P<prefix>\D*+){_RANGE}$")
_BARE_LIST = re.compile(rf"(\D*+)\d++(?>{_AND}\1?\d++)+")
_LONGEST = 200  # characters of a cell that are looked at


def says_several(text: str) -> bool:
    """Whether a cell's words, wherever they stand, speak of more than one unit."""
    return bool(_SEVERAL.search(text[:_LONGEST].casefold()))


def _ranges(texts: Sequence[str], pattern: re.Pattern[str]) -> set[str]:
    """Ranges of serial numbers run upwards and never overlap, unlike labels such as 2-1 or 3-12."""
    found = [(text, m) for text in texts if (m := pattern.search(text[:_LONGEST].casefold()))]
    spans = sorted((m["prefix"], int(m["first"]), int(m["last"])) for _, m in found)
    apart = all(a[0] != b[0] or a[2] < b[1] for a, b in itertools.pairwise(spans))
    rising = all(first < last for _, first, last in spans)
    return {text for text, _ in found} if apart and rising else set()


def several_units(texts: Sequence[str], serials: bool) -> set[str]:
    """The cells that stand for several units. In a column of `serials`, 1-5 and "2, 4" do too."""
    found = set(filter(says_several, set(texts)))
    found |= _ranges(texts, _NAMED_RANGE) | _ranges(texts, _LABEL_RANGE)
    if not serials:
        return found
    if len({re.sub(r"\d+", "0", text) for text in texts}) == 1 and len(set(texts)) == len(texts):
        found -= {text for text in found if text.isalnum()}  # the labels X1, X2 and X3
    lists = {text for text in texts if _BARE_LIST.fullmatch(text[:_LONGEST].casefold())}
    return found | lists | _ranges(texts, _BARE_RANGE)
