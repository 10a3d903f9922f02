"""Headings that are periods or ages, as those of a Nevada chart or a log of inspections are."""

import re
from typing import Any

from jaxlife._io.cells.contents import is_datum
from jaxlife._io.cells.names import unit_called, words
from jaxlife._io.cells.text import label_text

_MONTH = re.compile(
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
BY_PERIOD = (
    "If each of these columns is a period, as in a Nevada chart or a log of inspections, rewrite "
    "the table with the columns lower, upper and count. For each cell with failures, give a row "
    "with the ages of those units at the start and at the end of the period, and their number. For "
    "each shipment or batch, add a row for the units that have not failed, with their last age as "
    "lower and an empty upper."
)


def is_period(heading: Any) -> bool:
    """Whether a heading is one such as Feb-24, 2024-02, Q1, Month 3, 168 h or 3."""
    parts = words(label_text(heading))
    letters = [part for part in parts if not part.isdigit()]
    if len(letters) != 1:
        return is_datum(heading) or len(parts) > 1 > len(letters)
    numbered = len(parts) > 1 and (letters[0] in ("m", "q", "w") or unit_called(letters[0]))
    return bool(numbered or _MONTH.fullmatch(letters[0]))
