"""Sequences of removals, from numbers or from the notations that papers use."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import TypeGuard

from jaxlife._base import checks, limits
from jaxlife._base.errors import InputError, quoted

Removals = Sequence[int] | str
_ITEM = re.compile(r"(\d{1,15})(?:\*(\d{1,15})|\((\d{1,15})\))?", re.ASCII)


def is_sequence(value: object) -> TypeGuard[Iterable]:
    """Whether iterating gives the user's numbers in their order, and not keys or characters."""
    ordered = not isinstance(value, str | bytes | bytearray | Mapping | Set)
    return isinstance(value, Iterable) and ordered and getattr(value, "ndim", 1) == 1


def as_removals(removals: Removals) -> tuple[int, ...]:
    """`2,2,0*11` and `(1*11,7)` are value*repeats; `(4(9),0(15))` is value(repeats)."""
    if isinstance(removals, str):
        runs = _runs(removals)
    elif is_sequence(removals):
        runs = [(value, 1) for value in itertools.islice(removals, limits.REMOVALS + 1)]
    else:
        raise InputError(
            f"removals must be a sequence or text such as '2,2,0*11', not {quoted(removals)}."
        )
    if sum(repeats for _, repeats in runs) > limits.REMOVALS:
        raise InputError(f"removals has more than the limit of {limits.REMOVALS:,} entries.")
    values = [(checks.whole("Each of removals", value, least=0), n) for value, n in runs]
    return tuple(value for value, repeats in values for _ in range(repeats))


def _runs(text: str) -> list[tuple[int, int]]:
    if len(text) > limits.TEXT:
        raise InputError(f"removals is longer than the limit of {limits.TEXT:,} characters.")
    body = text.strip()
    if body[:1] + body[-1:] in ("()", "[]"):
        body = body[1:-1].strip()
    runs = []
    for item in body.split(",") if body else []:
        match = _ITEM.fullmatch("".join(part.strip() for part in re.split(r"([*()])", item)))
        if match is None:
            raise InputError(
                f"Cannot read {quoted(item.strip())} in removals. Write whole numbers between "
                "commas, with value*repeats or value(repeats) for a run: 2,2,0*11."
            )
        runs.append((int(match[1]), int(match[2] or match[3] or 1)))
    return runs


def removals_text(removals: Sequence[int]) -> str:
    """The shortest readable form that `as_removals` reads back."""
    runs = [(value, len(list(run))) for value, run in itertools.groupby(removals)]
    return ",".join(f"{v}*{n}" if n > 2 else ",".join([str(v)] * n) for v, n in runs)
