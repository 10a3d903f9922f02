"""Rewriting in the log domain changes no value and no derivative beyond rounding."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given, settings
from jax.scipy.special import gammainc, gammaincc

import jaxlife as jl
from jaxlife._numerics import log_domain
from tests.families.test_families import differences
from tests.numerics.random_formulas import POSITIVE, REAL, expected, formulas, written

NAMES = POSITIVE + REAL
# From ordinary numbers to the edges of floats, for the time and for the parameters.
SPREADS = np.array([[1, 1], [1, 1], [3, 1], [3, 3], [8, 2], [30, 3], [200, 1], [100, 100]])
RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(24, 4)) * np.tile(SPREADS, (3, 1))[:, [0, 1, 1, 1]]
DIRECTIONS = RNG.normal(size=POINTS.shape)


def jets(function):
    """(points, 3): the value and two derivatives."""

    def jet(point, direction):
        (value, slope), (_, bend) = jax.jvp(
            lambda x: jax.jvp(function, (x,), (direction,)), (point,), (direction,)
        )
        return jnp.stack([value, slope, bend])

    return np.asarray(jax.vmap(jet)(POINTS, DIRECTIONS))


def check(formula):
    """Wherever the formula as written is right, so is the rewritten one."""
    traced = jax.make_jaxpr(lambda *x: written(formula, dict(zip(NAMES, x, strict=True))))
    traced = traced(*np.ones(4))

    def rewritten(x):
        arguments = [*map(log_domain.from_log, x[:3]), log_domain.Value(x[3])]
        return log_domain.evaluate(traced, arguments, "Random", exact=True)[0].plain + 0.0 * x[3]

    def plain(x):
        return written(formula, dict(zip(NAMES, [*jnp.exp(x[:3]), x[3]], strict=True)))

    places = np.stack([POINTS, DIRECTIONS], -1)
    found = [expected(formula, dict(zip(NAMES, place, strict=True))) for place in places]
    true, rounding = np.swapaxes(found, 0, 1)
    with np.errstate(all="ignore"):
        allowed = 100 * rounding + 1e-290
        sound = (np.abs(jets(plain) - true) <= allowed / 10) & (allowed < np.inf)
        ours = jets(rewritten)
        wrong = np.cumprod(sound, 1).astype(bool) & ~(np.abs(ours - true) <= allowed)
    assert not wrong.any(), (np.argwhere(wrong), ours[wrong], true[wrong], allowed[wrong])


@settings(max_examples=20)
@given(formulas(4))
@example(("log", ("add", ("decay", ("pow", "t", "a")), ("decay", "b"))))
@example(("log", ("add", 1e-30, ("add", "t", ("decay", ("exp", "t"))))))
@example(("log1p", ("mul", "a", ("expm1", ("pow", "t", 2.5)))))
@example(("pow", ("log1p", ("decay", "t")), 2.5))
def test_a_random_formula_keeps_its_value_and_two_derivatives(formula):
    check(formula)


@pytest.mark.exhaustive
@settings(max_examples=3000)
@given(formulas(5))
def test_thousands_of_random_formulas_keep_them(formula):
    check(formula)


def test_a_sum_of_very_unequal_terms():
    """The smaller term, however small, leaves the larger as it is."""

    class Mixture(jl.Family):
        parameters = {"c": "positive", "s": "positive", "m": "positive"}

        def cumulative_hazard(self, t, c, s, m):
            return -jnp.log(0.1 * jnp.exp(-((t / s) ** c)) + 0.9 * jnp.exp(-t / m))

    found = jl.Distribution(Mixture, c=6, s=10, m=5000).survival(10_000)
    assert found == pytest.approx(0.9 * np.exp(-2))


@pytest.mark.parametrize("upper", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_incomplete_gamma_functions_have_two_derivatives_in_both_tails(upper):
    traced = jax.make_jaxpr(lambda a, x: jnp.log((gammaincc if upper else gammainc)(a, x)))(
        1.0, 1.0
    )

    def ours(point):
        return log_domain.evaluate(traced, [log_domain.Value(x) for x in point], "Mine")[0].plain

    def true(point):
        a, x = point
        return mp.log(mp.gammainc(a, *((x, mp.inf) if upper else (0, x)), regularized=True))

    kernel = jax.jit(lambda x: (ours(x), jax.jacfwd(ours)(x), jax.jacfwd(jax.jacfwd(ours))(x)))
    for point in np.array([[2.5, 1], [0.3, 4], [40, 0.01], [3, 60], [3, 2000 if upper else 1e-9]]):
        with mp.workdps(250):
            truth = differences(true, point)
        for found, value in zip(kernel(point), truth, strict=True):
            np.testing.assert_allclose(found, value, rtol=1e-9, atol=1e-12 * np.abs(value).max())
    if upper:
        assert not any(np.any(x) for x in kernel(np.array([2.5, 0.0])))
