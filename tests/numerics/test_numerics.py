"""The elementary functions, the random numbers and the solvers."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxlife._base.wrapper import unwrap
from jaxlife._families.family import Family
from jaxlife._families.law import Law
from jaxlife._numerics import monte_carlo, random, special
from jaxlife._numerics.matrices import invert_information
from jaxlife._numerics.roots import kth_smallest

POSITIVE = np.r_[
    np.geomspace(1e-300, 600, 200), np.linspace(0.01, 3, 150), 1 + np.geomspace(1e-15, 1e-2, 20)
]


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (special.log, mpmath.log, np.r_[POSITIVE, 1e300]),
        (special.expm1, mpmath.expm1, np.r_[POSITIVE, -POSITIVE]),
        (special.softplus, lambda x: mpmath.log1p(mpmath.exp(x)), np.r_[POSITIVE, -POSITIVE, 1e9]),
        (special.log1mexp, lambda x: mpmath.log1p(-mpmath.exp(-x)), POSITIVE),
    ],
    ids=["log", "expm1", "softplus", "log1mexp"],
)
def test_elementary_functions_are_good_to_rounding(ours, exact, points):
    with mpmath.workdps(400):
        expected = [float(exact(mpmath.mpf(x))) for x in points]
    np.testing.assert_allclose(jax.jit(ours)(points), expected, rtol=2e-14)


def test_log_at_its_edges():
    found = jax.jit(special.log)(np.array([0, -1, np.inf, np.nan]))
    np.testing.assert_array_equal(found, [-np.inf, np.nan, np.inf, np.nan])


def test_a_textbook_formula_survives_where_it_would_overflow():
    class Plain(Family):
        parameters = {"c": "positive", "k": "positive"}

        def cumulative_hazard(self, t, c, k):
            return k * jnp.log(1 + t**c)

    law = Law(unwrap(Plain()), {"c": np.log(50.0), "k": np.log(2.0)})
    found = jax.jit(law.cumulative_hazard)(np.array([100.0, -2.0]))
    np.testing.assert_allclose(found, [2 * 50 * 100, 2 * np.exp(-100)], rtol=1e-12)
    assert unwrap(Plain()).multiplier == "k"


def test_streams_are_uniform_and_independent():
    seeds = random.fold(random.seed_of(0), np.arange(500))
    draws = np.asarray(jax.jit(random.uniform)(seeds[:, None], np.arange(400)))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 1e-3
    for first, second in ((draws[:-1:2], draws[1::2]), (draws[:, :-1:2], draws[:, 1::2])):
        cells = np.histogram2d(first.ravel(), second.ravel(), 16, [(0, 1)] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


def test_the_generator_is_splitmix64():
    """The first outputs from state 0, as the published algorithm gives them."""
    assert random.fold(np.uint64(0), np.arange(2)).tolist() == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
    ]


_select = jax.jit(kth_smallest)


@given(
    st.lists(st.floats(1e-300, 1e300) | st.sampled_from([1.0, np.inf]), min_size=9, max_size=9),
    st.integers(0, 10),
)
def test_selection_agrees_with_a_sort(values, k):
    assert _select(np.array(values), k) == [0.0, *sorted(values), np.inf][k]


@pytest.mark.parametrize("size", [1, 4, 9])
def test_the_information_is_inverted_whatever_its_units(size):
    rng = np.random.default_rng(size)
    root, units = rng.normal(size=(size, size + 3)), 10.0 ** rng.integers(-6, 6, size)
    matrix = root @ root.T * units * units[:, None]
    inverse, pivot, determinant = jax.jit(invert_information)(np.stack([matrix, -matrix], -1))
    np.testing.assert_allclose(
        inverse[..., 0], np.linalg.inv(root @ root.T) / units / units[:, None], 1e-9
    )
    assert determinant[0] == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert pivot[1] < 0 < pivot[0]


def test_a_quantiles_monte_carlo_error_is_its_spread_over_seeds():
    draws = np.sort(np.random.default_rng(0).exponential(size=(2000, 800)), axis=0)
    values, errors = monte_carlo.quantiles_with_error(draws, np.array([0.9]))
    np.testing.assert_allclose(values, np.quantile(draws, 0.9, axis=0))
    assert errors.mean() == pytest.approx(values.std(), rel=4 / np.sqrt(2 * 800))
