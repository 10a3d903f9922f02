"""A cell's text, whatever its type."""

import math
import re
import unicodedata
from typing import Any

import numpy as np

from jaxlife._base.labels import as_label

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "-", "."])
# What statistics programs and spreadsheets write where an interval has no end.
OPEN = MISSING | {"*", "--", "\u2013", "\u2014", "#n/a", "<na>", "nat", "missing", "\\n"}
_HYPHEN = re.compile(r"(?<=[a-z])[-_](?=[a-z])")
_NEEDLESS_END = re.compile(r"^(-?\d+(?=[.,]0)|[a-z ]+(?=\.$))[.,]0*$")


def is_null(value: Any) -> bool:
    """Whether a cell is None, or the missing value of NumPy or pandas."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def label_text(value: Any) -> str:
    """A cell as it was typed, without the space around it; "" if it is empty."""
    if not isinstance(value, str):
        if isinstance(value, np.floating):
            value = float(str(value))  # so that a float32's 0.1 stays 0.1
        if is_null(value):
            return ""
        value = value.decode(errors="replace") if isinstance(value, bytes) else as_label(value)
    return unicodedata.normalize("NFC", str(value)).strip().strip("\u200b\ufeff")


def is_open(value: Any) -> bool:
    return label_text(value).casefold() in OPEN


def key_of(text: str) -> str:
    """A word without its case, hyphens and closing point, or a whole number without ".0"."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    words = " ".join(_HYPHEN.sub(" ", plain).split())
    return _NEEDLESS_END.sub(r"\1", words) if "." in words or "," in words else words
