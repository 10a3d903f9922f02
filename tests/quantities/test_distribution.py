"""A distribution takes arrays of any shape, and parameters as a fit holds them."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl


def test_a_distribution_inside_a_quantity():
    """There the parameters come as (1, 1) arrays."""
    fit = jl.fit(jl.Model("weibull"), jl.read([1.0, 2, 3, 5, 8]))
    variance = jl.quantities.function(lambda p: jl.Distribution("weibull", **p).variance())
    assert fit.estimate(variance).estimate.item() == pytest.approx(fit.distribution().variance())
    assert jl.Distribution("weibull", **fit.params).params == fit.distribution().params
    with pytest.raises(jl.InputError, match="Pick one line"):
        jl.Distribution("weibull", shape=np.ones((2, 1)), scale=1)


def test_arrays_of_like_size_share_a_program(compilations):
    law = jl.Distribution("weibull", shape=1.5, scale=2)
    law.survival([1.0])
    draws = law.sample(200)
    compilations.clear()
    for shape in [(0,), (2,), (3, 5), (4, 1, 7), (200,)]:
        times = np.arange(np.prod(shape)).reshape(shape) / 10
        found = law.survival(times)
        assert found.shape == shape
        np.testing.assert_allclose(found, stats.weibull_min(1.5, scale=2).sf(times), rtol=1e-12)
        np.testing.assert_array_equal(law.sample(times.size), draws[: times.size])
    assert not compilations


@pytest.mark.slow
def test_cured_units_survive_for_ever():
    def life(cured):
        return jl.Distribution(jl.families.cure("exponential"), rate=1, cured=cured)

    expected = [0.3 + 0.7 / np.e, 0.3]
    assert np.allclose(life(0.3).survival([1, np.inf]), expected, rtol=1e-10, atol=0)
    assert life(0.3).density(np.inf) == 0
    slope = jax.jit(jax.grad(lambda cured, t: life(cured).survival(t)))
    assert np.allclose([slope(0.3, 1.0), slope(0.3, np.inf)], [1 - 1 / np.e, 1], rtol=1e-8, atol=0)
