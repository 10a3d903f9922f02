"""Merging repeated operations changes no derivative."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxlife._numerics.derivatives import second_order
from jaxlife._numerics.gamma_tail import gamma_hazards
from jaxlife._numerics.remainders import exp_remainder


def remainder(x, y, z):
    return z * (mp.expm1(x * y) - x * y) / (x * y) ** 2


def gamma(log_shape, log_x):
    return mp.log(-mp.log(mp.gammainc(mp.exp(log_shape), mp.exp(log_x), regularized=True)))


@pytest.mark.parametrize(
    ("function", "true", "points"),
    [
        (lambda p: p[2] * exp_remainder(p[0] * p[1]), remainder, [(0.5, 0.7, 2), (2, 2, 2)]),
        pytest.param(
            lambda p: gamma_hazards(*p)[0],
            gamma,
            [(0.4, 0.2), (2.1, 1.5), (0.9, 0.9), (-3, 2)],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["remainder", "gamma"],
)
def test_the_orders_of_a_special_function_are_kept_apart(function, true, points):
    """Each order is the same code on the same operands, and differs only in its name."""
    expand, steps = jax.jit(lambda p: second_order(function, p)), np.eye(len(points[0]), dtype=int)
    for point in points:
        _, slope, curvature = expand(jnp.array(point, float))
        with mp.workdps(30):
            first = [float(mp.diff(true, point, a.tolist())) for a in steps]
            second = [[float(mp.diff(true, point, (a + b).tolist())) for a in steps] for b in steps]
        np.testing.assert_allclose(slope, first, rtol=1e-10, atol=1e-12)
        np.testing.assert_allclose(curvature, second, rtol=1e-10, atol=1e-12)
