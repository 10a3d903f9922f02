"""The special functions, against mpmath."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxlife._numerics import special
from jaxlife._numerics.gamma_tail import gamma_hazards, gamma_log_quantile
from jaxlife._numerics.normal_tail import normal_deviate, normal_hazards
from jaxlife._numerics.reversal import log_complement, reverse
from tests.families.test_families import differences, gamma_hazard, log1mexp, normal_hazard

BOTH_SIGNS = np.r_[-np.geomspace(600, 1e-12, 40), np.geomspace(1e-12, 600, 40)]
POSITIVE = np.geomspace(1e-100, 600, 80)


def slopes(function):
    """The value and two derivatives, the inner one in reverse mode."""
    first = jax.grad(function)
    return jax.jit(jax.vmap(lambda x: jnp.stack([function(x), *jax.jvp(first, (x,), (1.0,))])))


@pytest.mark.parametrize(
    ("ours", "true", "points"),
    [
        (special.log, mp.log, np.r_[POSITIVE, 1 + np.geomspace(1e-15, 1, 20)]),
        (special.expm1, mp.expm1, BOTH_SIGNS[BOTH_SIGNS > -100]),
        (special.softplus, lambda z: mp.log1p(mp.exp(z)), np.r_[BOTH_SIGNS[BOTH_SIGNS < 100], 0]),
        (special.log1mexp, log1mexp, POSITIVE[30:] ** 0.5),
        (lambda x: log_complement(x)[0], lambda x: log1mexp(mp.exp(x)), np.linspace(-60, 5, 131)),
        (lambda z: normal_hazards(z)[0], normal_hazard, np.r_[-20:20:161j, 1e2, 1e4, 1e8]),
    ],
    ids=["log", "expm1", "softplus", "log1mexp", "log_complement", "normal"],
)
def test_value_and_two_derivatives_are_accurate_relative_to_themselves(ours, true, points):
    with mp.workdps(130):  # so that mpmath's step is far smaller than the smallest point
        expected = [list(mp.diffs(true, mp.mpf(x), 2)) for x in points]
    np.testing.assert_allclose(slopes(ours)(points), np.array(expected, float), rtol=2e-13)


@given(st.floats(-600, 6.3))
def test_reversal_is_its_own_inverse(x):
    assert float(reverse(reverse(x)[0])[0]) == pytest.approx(x, rel=1e-13, abs=1e-14)


def test_the_normal_deviate_inverts_the_hazard():
    z = np.r_[-37:37:297j, 1e2, 1e3, 1e6]
    hazards = np.array([normal_hazard(mp.mpf(x)) for x in z], float)
    np.testing.assert_allclose(normal_deviate(hazards), z, rtol=1e-14, atol=1e-14)


def exact_gamma(point):
    a, x = map(mp.exp, point)
    front = a * point[1] - x - mp.loggamma(a)
    if a < 5000:
        hazard = gamma_hazard(a, x)
    else:  # mpmath's series would need millions of terms
        ends = [0, *(np.sign(x - a) * 2**k / (mp.sqrt(a) + abs(x - a)) for k in (3, 7))]
        ratio = abs(
            mp.quad(lambda s: mp.exp(a * s - x * mp.expm1(s)), ends, method="gauss-legendre")
        )
        hazard = -front - mp.log(ratio) if x > a else -mp.log1p(-mp.exp(front) * ratio)
    return np.array([mp.log(hazard), front + hazard])


@functools.cache
def gamma_kernel():
    def values(point):
        return jnp.stack(gamma_hazards(*point))

    return jax.jit(
        lambda p: (values(p), jax.jacfwd(values)(p).T, jax.jacfwd(jax.jacfwd(values))(p).T)
    )


def gamma_points(a):
    """Both sides of each change of method, and far into both tails."""
    near = a + np.sqrt(a) * np.array([-30, -3, -1e-3, 1e-3, 2, 50])
    return np.r_[near[near > 0], [1e-30, 1.999, 2.001, 9, 1e7] if a < 500 else [a / 3, 3 * a]]


@pytest.mark.parametrize(
    "a", [1e-6, 0.03, 1, 2.01, 3, 9.99, 10.01, 1e3, 1e6, pytest.param(1e9, marks=pytest.mark.slow)]
)
def test_gamma_holds_at_every_shape(a):
    for x in gamma_points(a):
        point = np.log([a, x])
        with mp.workdps(45):
            truth = differences(exact_gamma, point, digits=13)
        for order, (found, true) in enumerate(zip(gamma_kernel()(point), truth, strict=True)):
            # The derivatives are taken in the logs, in which the distribution is 1/sqrt(a) wide.
            unit = max(1, np.sqrt(a))
            size = np.abs(true).reshape(-1, 2).max(0) + unit**order
            allowed = (1e-12, 1e-11, 1e-10)[order] * size * max(1, unit / 100)
            assert (np.abs(found - true) <= allowed).all(), (order, x, found, true)


def test_the_gamma_quantile_inverts_the_hazard():
    grid = np.meshgrid(np.log(np.geomspace(1e-4, 1e9, 53)), np.r_[-690:-20:20j, -20:20:81j])
    log_shape, level = (x.ravel() for x in grid)
    log_x = jax.jit(jax.vmap(gamma_log_quantile))(log_shape, level)
    found, log_rate = jax.jit(jax.vmap(gamma_hazards))(log_shape, log_x)
    error_in_log_x = np.asarray((found - level) * np.exp(found - log_rate))
    assert (np.abs(error_in_log_x) < 1e-11 * (1 + np.abs(log_x))).all()


@pytest.mark.slow
def test_the_gamma_quantile_has_two_derivatives():
    def true(point):
        return mp.findroot(lambda y: exact_gamma([point[0], y])[0] - point[1], 1, tol=1e-150)

    point = np.array([1.0, 0.3])
    with mp.workdps(90):
        _, _, hessian = differences(true, point)
    found = jax.jit(jax.hessian(lambda p: gamma_log_quantile(*p)))(point)
    np.testing.assert_allclose(found, hessian, rtol=1e-10)
