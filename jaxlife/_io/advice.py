"""Options as a message gives them: ready to paste, for the command line and for Python."""

import csv
import io
import shlex
from collections.abc import Iterator
from typing import Any


def _several(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _between_commas(values: list[str]) -> str:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="").writerow(values)
    return "" if values == [""] else stream.getvalue()


def _quoted(text: str) -> str:
    return shlex.quote(text) if text else ""


def _flags(name: str, value: Any) -> Iterator[str]:
    flag = "--" + name.replace("_", "-")
    if name == "columns":
        for role, names in value.items():
            yield from (f"--column {role}={_quoted(each or '')}" for each in _several(names))
    elif name == "status":
        for meaning, values in value.items():
            yield f"{flag} {meaning}={_quoted(_between_commas(_several(values)))}"
    elif name == "reference":
        yield from (f"{flag} {_quoted(f'{factor}={level}')}" for factor, level in value.items())
    elif value is True:
        yield flag
    else:
        for each in _several(value):
            yield flag + ("=" if each.startswith("-") else " ") + shlex.quote(each)


def option(**arguments: Any) -> str:
    """Arguments of `jl.read`, with the flags that mean the same."""
    flags = " ".join(flag for name, value in arguments.items() for flag in _flags(name, value))
    python = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    return f"{flags} (in Python, {python})"


def naming(role: str, name: str | None = "NAME") -> str:
    """How to give a column its role, or with None to give that role to no column."""
    return option(columns={role: name})
