"""Options that take one of a few names."""

import functools
from typing import Any

from jaxlife._base import checks


def any_case(*names: str) -> dict[str, Any]:
    """The arguments of `add_argument` for one of these names, in any letter case."""
    return {"choices": names, "type": functools.partial(checks.canonical, names)}
