"""Diagnostics and intervals of draws, against ArviZ and SciPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from jaxlife._bayes import credible, diagnostics, ranks


def chains(correlation, length, stay=0.0, apart=0.0):
    """Four autoregressive chains that repeat a draw with the chance `stay`."""
    generator = np.random.default_rng(length)
    draws = signal.lfilter([1], [1, -correlation], generator.standard_t(3, (4, length)))
    draws = np.round(draws * 2**20) / 2**20  # so that rounding cannot part a tie about the median
    moved = np.where(generator.random(draws.shape) < stay, 0, np.arange(length))
    draws[-1] += apart
    return np.take_along_axis(draws, np.maximum.accumulate(moved, 1), 1)


CASES = {
    "independent": chains(0, 500),
    "slow": chains(0.95, 1000),
    "antithetic": chains(-0.5, 400),
    "ties": chains(0, 600, stay=0.6),
    "odd": chains(0.5, 333),
    "apart": chains(0.2, 200, apart=2),
    "wider": chains(0, 300) * [[1], [1], [1], [4]],
}


@pytest.mark.parametrize("name", CASES)
def test_diagnostics_match_arviz(name):
    arviz, draws = pytest.importorskip("arviz"), CASES[name]
    found = diagnostics.mixing(np.stack([-(draws[::-1] ** 3), draws]))
    assert found.r_hat[1] == pytest.approx(float(arviz.rhat(draws)), rel=1e-5)
    assert found.ess_bulk[1] == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=2e-3)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert found.ess_tail[1] == pytest.approx(float(tail), rel=2e-3)
    mean = float(arviz.ess(draws, method="mean"))
    assert diagnostics.effective_size(draws) == pytest.approx(mean, rel=2e-3)


@pytest.mark.parametrize("name", ["ties", "odd"])
def test_diagnostics_in_a_kernel_match_arviz(name):
    arviz, draws = pytest.importorskip("arviz"), CASES[name]
    wider = draws * [[1], [1], [1], [4]]  # so that the folded draws set R-hat

    @jax.jit
    def kernel(halves):
        keys = ranks.keys_of(diagnostics.pooled(halves)).sort()
        return diagnostics.ranked_mixing(halves, keys)

    found = kernel(diagnostics.split(np.stack([draws, wider, np.where(draws > 3, -np.nan, draws)])))
    assert np.isnan(np.array(found)[:, 2]).all()
    for (r_hat, bulk, tail), own in zip(np.array(found).T, (draws, wider), strict=False):
        assert r_hat == pytest.approx(float(arviz.rhat(own)), rel=1e-5)
        assert bulk == pytest.approx(float(arviz.ess(own, method="bulk")), rel=2e-3)
        expected = arviz.ess(own, method="tail", prob=(0.05, 0.95))
        assert tail == pytest.approx(float(expected), rel=2e-3)


def test_stuck_or_broken_chains_never_pass():
    stuck = np.repeat([[1.0], [2.0], [3.0], [4.0]], 100, 1)
    broken = [np.where(np.arange(100) == 7, nan, chains(0, 100)) for nan in (np.nan, -np.nan)]
    found = diagnostics.mixing(np.stack([stuck, np.ones((4, 100)), *broken]))
    assert not (found.r_hat <= diagnostics.LARGEST_R_HAT).any()
    assert np.isnan(found.ess_bulk[2:]).all()


@pytest.mark.parametrize("index", [0.3, 1.2])
def test_the_tail_index_of_a_pareto_law(index):
    logs = np.log(stats.pareto(1 / index).rvs(40_000, random_state=1))
    for estimator in (diagnostics.tail_index, jax.jit(diagnostics.tail_index)):
        assert estimator(logs + 1e9) == pytest.approx(index, rel=4 / np.sqrt(600))


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=30), st.floats(0.01, 0.99))
def test_quantiles_and_shortest_intervals_of_any_draws(values, level):
    ordered = np.sort(values)
    assert diagnostics.quantile(ordered, level) == pytest.approx(
        np.quantile(values, level), abs=1e-6
    )
    low, high = credible.shortest(ordered, level)
    inside = ((ordered >= low) & (ordered <= high)).mean()
    rivals = [
        b - a
        for a in values
        for b in values
        if ((ordered >= a) & (ordered <= b)).mean() > level + 1e-9
    ]
    assert inside >= level
    assert high - low <= min(rivals)


@given(st.floats(1.2, 1e6), st.floats(0.05, 0.999))
def test_a_gamma_hpd_interval_has_its_level_and_equal_densities(shape, level):
    ends, law = credible.gamma_hpd(np.array(shape), level), stats.gamma(shape)
    assert np.diff(law.cdf(ends))[0] == pytest.approx(level, abs=1e-8)
    assert np.diff(law.logpdf(ends))[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("shape", [0.3, 1.0, 1.0001])
def test_a_falling_gamma_density_has_an_hpd_interval_from_zero(shape):
    ends = credible.gamma_hpd(np.array(shape), 0.9)
    assert ends == pytest.approx([0, stats.gamma(shape).ppf(0.9)], abs=1e-8)
