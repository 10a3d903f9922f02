"""Users' functions, as kernels hold them."""

import functools
from collections.abc import Callable


def fresh(function: Callable) -> Callable:
    """The function under a new identity.

    Compiled programs are kept by identity. A function that is given again may read a global that
    has changed since, and must not get the program of its earlier self.
    """
    return functools.update_wrapper(functools.partial(function), function, updated=())
