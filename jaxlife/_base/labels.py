"""Labels of lines and causes: always text, or None where the data have no such column."""

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxlife._base.errors import InputError, unknown

Labels = tuple[str | None, ...]


class Label(NamedTuple):
    """Names one number of a result."""

    name: str
    line: str | None = None
    cause: str | None = None

    def __str__(self) -> str:
        inside = ",".join(part for part in self[1:] if part is not None)
        return f"{self.name}[{inside}]" if inside else self.name


def as_label(value: object) -> str:
    """A label's text. The number 2.0 is the label "2": a column with gaps arrives as floats."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def plain_spaces(label: str) -> str:
    return re.sub(r"[^\S\n\r]", " ", label)


def as_spelled(value: object, labels: Labels) -> str:
    """A user's label, with the kinds of space that it has among the labels."""
    label = as_label(value)
    if label in labels:
        return label
    alike = [x for x in labels if x is not None and plain_spaces(x) == plain_spaces(label)]
    return alike[0] if len(alike) == 1 else label


def numbered(count: int) -> Labels:
    return tuple(str(index + 1) for index in range(count))


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Numbers by value, then the other labels alphabetically."""

    def rank(label: str) -> tuple[float, str]:
        try:
            value = float(label)
        except ValueError:
            return math.inf, label
        return (value if math.isfinite(value) else math.inf), label

    return tuple(sorted(labels, key=rank))


def position(kind: str, label: object, labels: Labels) -> int:
    """Where a label stands. It may be left out where there is only one."""
    if label is None:
        if len(labels) == 1:
            return 0
        raise InputError(f"Say which {kind}: pass {kind}= one of {', '.join(map(str, labels))}.")
    if (spelled := as_spelled(label, labels)) in labels:
        return labels.index(spelled)
    if labels == (None,) and isinstance(label, numbers.Real | str) and as_label(label) == "1":
        return 0
    raise unknown(kind, as_label(label), [known for known in labels if known is not None])


def label_columns(labels: Sequence[Label], first: str = "parameter") -> dict[str, list]:
    """The columns with which every tidy table of parameters or quantities begins."""
    return {
        first: [label.name for label in labels],
        "line": [label.line for label in labels],
        "cause": [label.cause for label in labels],
    }
