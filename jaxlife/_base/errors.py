"""The errors and the warning that jaxlife gives on purpose."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """Data or an argument that cannot be used. The message names the cause and the way out."""


class NoMLEError(ValueError):
    """Something was asked of a fit that has no maximum likelihood estimate."""


class InferenceWarning(UserWarning):
    """An answer was given, but it is incomplete or should not be trusted as it stands."""


def warn(message: str) -> None:
    """Issue an `InferenceWarning` that points at the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InferenceWarning, stacklevel=level)


def quoted(value: object) -> str:
    """A user's value for a message, cut short if it is long."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or deep nesting
        return f"a huge {type(value).__name__}"
    return text if len(text) <= 60 else text[:57] + "..."


def first_line(error: Exception) -> str:
    """What went wrong in a user's function, for the end of a message."""
    return f"{type(error).__name__}: {error}".partition("\n")[0]


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the choices."""
    names = [str(choice) for choice in choices]
    spellings = (name[:100], name[:100].lower()) if isinstance(name, str) else ()
    close = [match for text in spellings for match in difflib.get_close_matches(text, names, n=1)]
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"Unknown {kind} {quoted(name)}.{hint} The choices are: {listed or 'none'}.")
