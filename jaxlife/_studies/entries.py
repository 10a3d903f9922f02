"""Checks of the dicts and lists in which a study is written, in Python or in TOML."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jaxlife._base import checks
from jaxlife._base.errors import InputError, quoted, unknown

MOST = 10_000  # entries in one list, and cells in one study


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Say in which part of a study an error lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listed(name: str, value: Any) -> list:
    """A list that is not empty; anything else is a list of one."""
    many = isinstance(value, list | tuple | Iterator)
    items = list(value) if many else [value]
    if not 1 <= len(items) <= MOST:
        raise InputError(f"{name} must have 1 to {MOST:,} entries, not {len(items):,}.")
    return items


def known_keys(what: str, table: Any, keys: Iterable[str], needed: Iterable[str] = ()) -> None:
    keys = list(keys)
    if not isinstance(table, Mapping):
        raise InputError(f"{what} must be a table with the keys {keys}, not {quoted(table)}.")
    for key in table:
        if key not in keys:
            raise unknown(f"key of {what},", key, keys)
    if missing := [key for key in needed if key not in table]:
        raise InputError(f"There is no {' and no '.join(missing)} in {what}. Add it.")


def choices(kind: str, value: Any, allowed: Sequence[str]) -> tuple[str, ...]:
    """A name or a list of them, which may be empty."""
    names = value if isinstance(value, list | tuple) else [value]
    return tuple(dict.fromkeys(checks.choice(kind, name, allowed) for name in names))
