"""Text in a written CSV that a spreadsheet would otherwise run as a formula."""

import re

# Apostrophes that are already there count too, or the guard could not be told from them.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r"-(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def _needs_guard(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text.lstrip("'"))


def spreadsheet_safe(text: str) -> str:
    """The text, behind an apostrophe if it starts as a formula does. "-40" is only a number."""
    return "'" + text if _needs_guard(text) else text


def from_spreadsheet(text: str) -> str:
    """The exact inverse of `spreadsheet_safe`."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text
