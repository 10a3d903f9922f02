"""Random formulas, with their exact value and two derivatives, and what rounding can do to those.

A formula is a tuple of an operation and its operands. A jet is a value with its first and second
derivatives along one direction, in mpmath.
"""

import operator
import random

import jax.numpy as jnp
import mpmath as mp
import numpy as np
from hypothesis import strategies as st

POSITIVE, REAL = ("t", "a", "b"), ("m",)
UNARY = {
    "exp": (jnp.exp, lambda x: (mp.exp(x),) * 3),
    "decay": (lambda x: jnp.exp(-x), lambda x: (mp.exp(-x), -mp.exp(-x), mp.exp(-x))),
    "expm1": (jnp.expm1, lambda x: (mp.expm1(x), mp.exp(x), mp.exp(x))),
    "log": (jnp.log, lambda x: (mp.log(x), 1 / x, -(x**-2))),
    "log1p": (jnp.log1p, lambda x: (mp.log1p(x), 1 / (1 + x), -((1 + x) ** -2))),
    "sqrt": (jnp.sqrt, lambda x: (x**0.5, x**-0.5 / 2, -(x**-1.5) / 4)),
    "square": (jnp.square, lambda x: (x * x, 2 * x, 2)),
    "cube": (lambda x: x**3, lambda x: (x**3, 3 * x * x, 6 * x)),
    "inverse": (lambda x: x**-1, lambda x: (1 / x, -(x**-2), 2 * x**-3)),
    "neg": (operator.neg, lambda x: (-x, -1, 0)),
}
BINARY = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow")},
    "max": jnp.maximum,
    "lesser": lambda x, y: jnp.where(x < y, x, y),
}
# Each operation, with whether each of its operands must be positive.
KEEP_POSITIVE = [
    *[(name, True, True) for name in ("add", "add", "add", "mul", "mul", "truediv")],
    *[(name, True) for name in ("expm1", "log1p", "log1p", "sqrt", "square", "cube", "inverse")],
    *[("pow", True, False), ("exp", False), ("decay", False), ("decay", True)] * 2,
    *[("max", True, True), ("lesser", True, True)],
]
ANY_SIGN = [("log", True)] * 4 + [("sub", False, False), ("mul", False, False), ("expm1", False)]


def grown(source, depth, positive=False):
    """Most parts are positive, since those are the ones that are rewritten."""
    if depth == 0 or source.random() < 0.5**depth:
        return source.choice([*POSITIVE * 3, 1.0, 0.1, 2.5, 1e-30, *REAL * (3 - 3 * positive)])
    name, *signs = source.choice(KEEP_POSITIVE if positive or source.random() < 0.5 else ANY_SIGN)
    return name, *(grown(source, depth - 1, sign) for sign in signs)


def formulas(depth):
    """Each from a seed of its own, since Hypothesis would spend most examples on near copies."""
    return st.integers(0, 2**32).map(lambda seed: grown(random.Random(seed), depth))


def written(formula, values):
    """In jax.numpy, as a user would write it."""
    if not isinstance(formula, tuple):
        return values[formula] if isinstance(formula, str) else jnp.asarray(formula)
    name, *operands = formula
    function = BINARY[name] if name in BINARY else UNARY[name][0]
    return function(*(written(operand, values) for operand in operands))


class Jets:
    """Exact arithmetic; or, with a seed, arithmetic that rounds both each number and its log."""

    def __init__(self, seed=None):
        self.draw = (lambda: 0) if seed is None else random.Random(seed).gauss

    def rounded(self, value, slopes, bends):
        """From the terms of each derivative."""
        size = abs(value)
        error = mp.mpf(2) ** -52 * (1 + min(abs(mp.log(size)), 750) if size else 1)
        through_log = sum(slopes) ** 2 / size if size else 0
        sizes = size, sum(map(abs, slopes)), sum(map(abs, bends)) + through_log
        exact = value, sum(slopes), sum(bends)
        return tuple(x + error * y * self.draw() for x, y in zip(exact, sizes, strict=True))

    def unary(self, name, x):
        if name in ("exp", "decay", "expm1") and abs(x[0]) > 1e300:
            raise OverflowError
        value, slope, bend = UNARY[name][1](x[0])
        return self.rounded(value, [slope * x[1]], [slope * x[2], bend * x[1] ** 2])

    def binary(self, name, x, y):
        if name in ("max", "lesser"):
            return x if (x[0] > y[0]) == (name == "max") else y
        if name == "pow":
            return self.unary("exp", self.binary("mul", y, self.unary("log", x)))
        if name in ("sub", "truediv"):
            y = self.unary("neg" if name == "sub" else "inverse", y)
        if name in ("add", "sub"):
            return self.rounded(x[0] + y[0], [x[1], y[1]], [x[2], y[2]])
        bends = [x[2] * y[0], 2 * x[1] * y[1], x[0] * y[2]]
        return self.rounded(x[0] * y[0], [x[1] * y[0], x[0] * y[1]], bends)

    def of(self, formula, point):
        """`point` has each argument's value and direction, on the unconstrained scale."""
        if isinstance(formula, float):
            return self.rounded(mp.mpf(formula), [], [])
        if isinstance(formula, str):
            jet = (*map(mp.mpf, point[formula]), 0)
            return self.unary("exp", jet) if formula in POSITIVE else jet
        name, *operands = formula
        jets = [self.of(operand, point) for operand in operands]
        return self.binary(name, *jets) if name in BINARY else self.unary(name, *jets)


def expected(formula, point):
    """The exact jet, and the error that rounding explains; NaN where there is no such jet."""
    with mp.workdps(40):
        try:
            exact, *rough = (np.array(Jets(seed).of(formula, point)) for seed in (None, 1, 2, 3))
            return exact.astype(float), np.abs(np.array(rough) - exact).max(0).astype(float)
        except (OverflowError, ZeroDivisionError, TypeError):
            return np.full((2, 3), np.nan)
