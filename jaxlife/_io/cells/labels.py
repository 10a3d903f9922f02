"""The labels of lines, causes and factors, from cells."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife._base import limits
from jaxlife._base.errors import InputError, quoted, unknown
from jaxlife._base.factors import reference_first
from jaxlife._base.labels import in_order, plain_spaces
from jaxlife._base.spreadsheet import from_spreadsheet
from jaxlife._io import advice
from jaxlife._io.cells.text import label_text
from jaxlife._io.table import Table, listed
from jaxlife._sample.write import are_floats

EMPTY = -1
_MOST = {"line": limits.LINES, "cause": limits.CAUSES}
_ERROR_VALUE = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")
_NO_CAUSE = frozenset(["na", "n/a", "nan", "null", "?", "-"])


def distinct(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """A column's different texts, and each row's index among them."""
    cells = table.columns[column]
    values: Any
    if cells.dtype == object:
        items = cells.tolist()
        try:
            values = {value: index for index, value in enumerate(dict.fromkeys(items))}
        except TypeError:
            name = quoted(table.names[column])
            raise InputError(f"Each cell of column {name} must be one word or number.") from None
        codes = np.fromiter(map(values.__getitem__, items), int, len(items))
    else:
        # A few rows usually show every label, which spares a sort of them all.
        values = np.unique(cells[:: 1 + len(cells) // 4096])
        codes = np.searchsorted(values[:-1], cells)
        if (values[codes] != cells).any():
            values, codes = np.unique(cells, return_inverse=True)
    texts = [label_text(value) for value in values]
    if table.in_file:
        texts = [from_spreadsheet(text) for text in texts]
    merged = {text: index for index, text in enumerate(dict.fromkeys(texts))}
    return np.array([merged[text] for text in texts], int)[codes], list(merged)


def blank(table: Table, column: int) -> np.ndarray:
    """Which cells are empty, or hold only a dash."""
    codes, texts = distinct(table, column)
    return np.array([text in ("", "-", "\u2013", "\u2014") for text in texts])[codes]


def _one_kind_of_space(texts: list[str], listed: Sequence[str]) -> list[str]:
    """Labels that differ only in the kind of space are spelled alike, unless each is listed."""
    if all(text.isascii() and "\t" not in text for text in (*texts, *listed)):
        return texts
    spellings: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        spellings.setdefault(plain_spaces(text), []).append(text)
    chosen = {plain: some[0] if len(some) == 1 else plain for plain, some in spellings.items()}
    chosen |= {plain_spaces(label): label for label in listed}
    kept = set(listed)
    return [text if text in kept else chosen[plain_spaces(text)] for text in texts]


def checked_order(kind: str, order: Any) -> tuple[str, ...] | None:
    """The labels that a user lists."""
    if order is None:
        return None
    if isinstance(order, str | bytes | set | Mapping) or not hasattr(order, "__len__"):
        raise InputError(f"{kind}s must be a list of labels, not {quoted(order)}.")
    if not 1 <= len(order) <= _MOST[kind]:
        raise InputError(f"{kind}s must list from 1 to the limit of {_MOST[kind]:,} labels.")
    if len(order) == 1 and next(iter(order)) is None:  # a sample's own, where it has no labels
        return None
    labels = tuple(map(label_text, order))
    if "" in labels or len(set(labels)) < len(labels):
        raise InputError(f"{kind}s must list each label once, and none empty: {listed(labels)}.")
    return labels


def read_labels(
    table: Table,
    column: int,
    kind: str,
    given: Sequence[str] | None,
    counted: np.ndarray,
    declaring: int,
    asked: Collection[str] = (),
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's index among the labels, or EMPTY, and the labels in their order.

    Args:
        table: The data.
        column: The column of labels.
        kind: "line" or "cause".
        given: The user's list, which must hold every label.
        counted: The rows whose label matters.
        declaring: How many rows at the top only set the order, as `Sample.to_csv` writes them.
        asked: The labels that are in doubt already.
    """
    codes, texts = distinct(table, column)
    present = np.flatnonzero(np.bincount(codes[counted], minlength=len(texts)))
    top = [texts[code] for code in codes[:declaring]]
    stored = [label_text(label) for label in table.origin.get(f"{kind}s", ())] or top
    known = any(label.endswith(".0") for label in given or stored)
    if are_floats(texts[code] for code in present) and not known:
        texts = [text.removesuffix(".0") for text in texts]
    texts = _one_kind_of_space(texts, given or stored)
    seen = dict.fromkeys(texts[code] for code in present if texts[code])
    if len(seen) > _MOST[kind]:
        raise InputError(
            f"The column {quoted(table.names[column])} has {len(seen):,} different labels, more "
            f"than the limit of {_MOST[kind]:,} {kind}s. Merge some, or if it is not the {kind}, "
            "rename it."
        )

    def rows(label: str) -> np.ndarray:
        return np.array([text == label for text in texts])[codes] & counted

    option = f"--{kind}s (in Python, {kind}s=)"
    if given is None:
        if set(seen) <= set(stored):
            given = [label for label in dict.fromkeys(stored) if label in seen]
        else:
            _question(table, column, kind, list(seen), rows, option, asked)
            given = in_order(seen)
    for label in seen:
        if label not in given:
            problem = f"that {kind} is not among {listed(given)}. List every {kind} in {option}."
            table.refuse(column, rows(label), problem)
    places = {label: index for index, label in enumerate(given)}
    return np.array([places.get(text, EMPTY) for text in texts])[codes], tuple(given)


def read_levels(
    table: Table, column: int, counted: np.ndarray, reference: str | None, preferred: str | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's index among a factor's levels, and the levels with the reference first.

    The user's `reference` must be a level. A written sample's own, `preferred`, may have gone.
    """
    codes, texts = distinct(table, column)
    texts = _one_kind_of_space(texts, [reference] if reference else [])
    if are_floats(texts) and (reference or preferred) not in texts:
        texts = [text.removesuffix(".0") for text in texts]

    def rows(label: str) -> np.ndarray:
        return np.array([text == label for text in texts])[codes] & counted

    table.refuse(column, rows(""), "give the covariate's value in every row.")
    seen, name = in_order({texts[code] for code in np.unique(codes[counted])}), table.names[column]
    if len(seen) > limits.LEVELS:
        raise InputError(
            f"The covariate {quoted(name)} has {len(seen):,} different labels, more than the limit "
            f"of {limits.LEVELS:,} levels. Merge some, or give plain numbers."
        )
    if pair := _alike(seen):
        problem = "Spell them alike if they are one level, and less alike if they are two."
        table.refuse(column, rows(pair[1]), f"other rows have {quoted(pair[0])}. {problem}")
    for label in seen if reference is None else ():
        if _ERROR_VALUE.fullmatch(label) or label.casefold() in _NO_CAUSE:
            confirm = advice.option(reference={name: seen[0]})
            table.doubt(column, rows(label), f"it was read as a level. To confirm, give {confirm}.")
    if reference is not None and reference not in seen:
        raise unknown(f"level of {name},", reference, seen)
    levels = reference_first(seen, reference or preferred)
    places = {level: float(index) for index, level in enumerate(levels)}
    return np.array([places.get(text, 0.0) for text in texts])[codes], levels


def _alike(labels: Iterable[str]) -> tuple[str, str] | None:
    """Two labels that differ only in case, spacing or a closing point, or as 1 and 1.0 do."""
    first: dict[str, str] = {}
    for label in labels:
        words = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
        key = re.sub(r"^(\d+)[.,]0+$", r"\1", words).rstrip(".")
        if first.setdefault(key, label) != label:
            return first[key], label
    return None


def _question(
    table: Table,
    column: int,
    kind: str,
    seen: list[str],
    rows: Callable[[str], np.ndarray],
    option: str,
    asked: Collection[str],
) -> None:
    """Refuse or doubt the labels that may not be what was meant."""
    if pair := _alike(seen):
        table.refuse(
            column,
            rows(pair[1]),
            f"other rows have {quoted(pair[0])}. Spell them alike if they are one {kind}; if they "
            f"are two, list all the labels in {option}.",
        )
    for label in (label for label in seen if label not in asked):
        if _ERROR_VALUE.fullmatch(label) or (kind == "cause" and label.casefold() in _NO_CAUSE):
            masked = " Leave the cell empty if the cause is unknown." if kind == "cause" else ""
            reading = f"it was read as a {kind} of that name.{masked} To confirm, use {option}."
            table.doubt(column, rows(label), reading)
    foreign = [label for label in seen if not label.isascii()]
    if foreign and table.guessed_encoding:
        table.doubt(
            column,
            rows(foreign[0]),
            "the file does not name its encoding, and was read as Windows-1252. If this label "
            "looks wrong, give another with --encoding (in Python, encoding=).",
        )
