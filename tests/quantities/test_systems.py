"""The chance that strengths exceed a stress, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxlife as jl

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")


def fitted(model, truth, **options):
    fit = jl.fit(model, jl.simulate(model, truth, jl.plans.complete((50, 50)), **options))
    return fit, {name: values.ravel() for name, values in fit.params.items()}


@pytest.mark.parametrize("shapes", [(2.0, 2.0), (12.0, 0.8), (0.8, 12.0)])
def test_a_system_of_strengths_against_a_stress(shapes):
    model, truth = jl.Model("weibull"), {"shape": np.reshape(shapes, (2, 1)), "scale": [[2], [1]]}
    fit = jl.fit(model, jl.simulate(model, truth, jl.plans.complete((50, 50))))
    pairs = zip(fit.params["shape"].ravel(), fit.params["scale"].ravel(), strict=True)
    strength, stress = (stats.weibull_min(shape, scale=scale) for shape, scale in pairs)

    def held(p):
        return stats.binom.sf(2, 5, strength.sf(stress.ppf(p)))

    found = fit.estimate(jl.quantities.stress_strength(1, 2, needed=3, components=5))
    assert found.table().estimate.item() == pytest.approx(integrate.quad(held, 0, 1)[0], rel=1e-7)


@pytest.mark.slow
def test_a_tiny_chance_keeps_its_digits():
    fit, found = fitted(jl.Model("lognormal"), {"mu": [[0], [2]], "sigma": [[0.1], [0.2]]})
    expected = stats.norm.cdf((found["mu"][0] - found["mu"][1]) / np.hypot(*found["sigma"]))
    assert expected < 1e-12
    chance = fit.estimate(jl.quantities.fails_first(2, 1)).estimate.item()
    assert chance == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.slow
def test_hazards_that_jump_at_different_thresholds():
    truth = {"rate": [[1], [2]], "threshold": [[1], [1.6]]}
    fit, found = fitted(jl.Model("threshold(exponential)"), truth)
    rate, gap = found["rate"], np.diff(found["threshold"]).item()
    outlasts = np.exp(-rate[0] * gap) * rate[1] / rate.sum()
    wanted = [jl.quantities.fails_first(2, 1), jl.quantities.fails_first(1, 2)]
    np.testing.assert_allclose(fit.estimate(wanted).estimate, [outlasts, 1 - outlasts], rtol=1e-10)


@pytest.mark.slow
def test_a_long_series_against_a_tight_stress():
    """The weakest of 100 Weibull strengths is a Weibull of the same shape, and so no tighter."""
    fit, found = fitted(jl.Model("weibull"), {"shape": [[3], [21]], "scale": [[11], [1]]})
    shape, scale = found["shape"], found["scale"]
    weakest = stats.weibull_min(shape[0], scale=scale[0] / 100 ** (1 / shape[0]))
    stress = stats.weibull_min(shape[1], scale=scale[1])
    expected = integrate.quad(lambda p: weakest.sf(stress.ppf(p)), 0, 1, epsabs=1e-12)[0]
    series = jl.quantities.stress_strength(1, 2, needed=100, components=100)
    assert fit.estimate(series).estimate.item() == pytest.approx(expected, rel=1e-9)
