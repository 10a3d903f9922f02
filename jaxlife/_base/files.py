"""Files that jaxlife writes: none replaces an input, and one that cannot be written is named."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxlife._base.errors import InputError, quoted

_INPUT_SUFFIXES = (".csv", ".tsv", ".xlsx", ".toml")


def same_file(first: Any, second: Any) -> bool:
    """Through links of either kind. The files need not exist yet."""
    with contextlib.suppress(OSError):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def refusal(what: str, path: Any, reason: object) -> InputError:
    return InputError(f"Cannot write {what} to {_named(path)}: {reason}.")


def _named(path: Any) -> str:
    """Not cut short, since the end of a long path is what identifies it."""
    return repr(text) if len(text := os.fsdecode(path)) < 1000 else quoted(text)


def check_destination(
    what: str, path: Any, inputs: Iterable[Any] = (), future: Path | None = None
) -> Path:
    """Refuse a path that cannot take a report or a plot, before the work. Links are followed.

    The `future` folder will have been made by then.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, such as 'report.html', not {quoted(path)}.")
    try:
        target = Path(os.path.realpath(path))
        if any(same_file(target, source) for source in inputs):
            reason = "that would overwrite an input of this command. Give another name"
        elif target.exists() and not target.is_file():
            reason = "it is not a plain file. Give the name of one"
        elif target.exists() and target.suffix.lower() in _INPUT_SUFFIXES:
            reason = "that would overwrite what seems to be an input. Give another name"
        elif not target.parent.is_dir():
            if future is not None and same_file(target.parent, future):
                return target
            reason = "its folder does not exist. Make it first"
        elif not os.access(target.parent, os.W_OK):
            reason = "its folder is read-only. Give another"
        else:
            return target
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
    raise refusal(what, path, reason)


@contextlib.contextmanager
def naming(path: Any) -> Iterator[None]:
    """Put the path in an `OSError`, which names no file on a full disk, or a temporary one."""
    try:
        yield
    except OSError as error:
        named = type(error)(f"Cannot write {_named(path)}: {error.strerror or error}.")
        named.errno = error.errno
        raise named from None
