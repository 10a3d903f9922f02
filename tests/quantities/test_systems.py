"""The chance that strengths exceed a stress, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats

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


def log_chance(strength, stress, needed, size, edges):
    """Gauss-Legendre between these log times, from the strength's sf and the stress's pdf."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    time = np.exp(edges[:-1, None] + half * (1 + nodes))
    held = special.betainc(needed, size - needed + 1, strength(time))
    return np.log((held * stress(time) * time * half * weights).sum())


def log_chance_at(model, truth, needed, size):
    fixed = jl.Model(model, fixed={k: np.reshape(v, (2, 1)) for k, v in truth.items()})
    fit = jl.fit(fixed, jl.read({"time": [20.0, 21.0], "line": [1, 2]}))
    system = jl.quantities.stress_strength(1, 2, needed=needed, components=size)
    return np.log(fit.estimate(system).estimate.item())


@pytest.mark.parametrize(("gap", "sigma"), [(0.6, 0.02), (1.7, 0.06), (3.0, 0.114), (9.0, 0.3)])
def test_a_chance_that_comes_from_far_in_both_tails(gap, sigma):
    strength, stress = stats.lognorm(0.096), stats.lognorm(sigma, scale=np.exp(gap))
    expected = log_chance(strength.sf, stress.pdf, 100, 100, np.linspace(-2, 4, 3000))
    assert -600 < expected < -200
    found = log_chance_at("lognormal", {"mu": [0, gap], "sigma": [0.096, sigma]}, 100, 100)
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_thresholds_where_some_units_never_fail():
    truth = {"rate": [0.5, 2.0], "threshold": [1.6, 1.0], "cured": [0.2, 0.3]}
    strength, stress = stats.expon(1.6, 2.0), stats.expon(1.0, 0.5)
    edges = np.r_[np.linspace(0, np.log(1.6), 50)[:-1], np.linspace(np.log(1.6), 4, 500)]
    expected = log_chance(
        lambda t: 0.2 + 0.8 * strength.sf(t), lambda t: 0.7 * stress.pdf(t), 2, 3, edges
    )
    found = log_chance_at("cure(threshold(exponential))", truth, 2, 3)
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
def test_mixtures_that_each_have_a_tight_part():
    truth = {"shape_1": [14, 0.77], "scale_1": [0.12, 0.13], "weight": [0.75, 0.94]}
    truth |= {"shape_2": [0.55, 18], "scale_2": [3.8, 1.8]}

    def mixed(line, method):
        weight = truth["weight"][line]
        parts = [(truth[f"shape_{n}"][line], 0, truth[f"scale_{n}"][line]) for n in (1, 2)]
        return lambda t: weight * method(t, *parts[0]) + (1 - weight) * method(t, *parts[1])

    strength, stress = mixed(0, stats.weibull_min.sf), mixed(1, stats.weibull_min.pdf)
    expected = log_chance(strength, stress, 1, 30, np.linspace(-45, 5, 10_000))
    found = log_chance_at("mixture(weibull, weibull)", truth, 1, 30)
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
def test_causes_that_set_in_at_different_thresholds():
    rate = np.array([[0.307, 2.678], [1.406, 0.4]])
    start = np.array([[1.067, 0.156], [0.987, 0.928]])

    def survival(line, t):
        return np.exp(-np.maximum(t - start[line], 0) @ rate[line])

    def holds(t):
        return survival(0, t) * survival(1, t) * rate[1][t > start[1]].sum()

    expected = integrate.quad(holds, 0, 20, points=start.ravel(), epsabs=1e-14, epsrel=1e-12)[0]
    model = jl.Model("threshold(exponential)", fixed={"rate": rate, "threshold": start})
    sample = jl.read({"time": [2.0, 3.0, 4.0, 5.0], "line": [1, 1, 2, 2], "cause": [1, 2, 1, 2]})
    found = jl.fit(model, sample).estimate(jl.quantities.stress_strength(1, 2)).estimate.item()
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_a_stress_that_sets_in_just_before_the_strengths_end():
    stress, none = stats.pareto(2, scale=0.999), np.nan
    expected = integrate.quad(lambda t: (1 - t**2) ** 2 * stress.pdf(t), 0.999, 1, epsabs=0)[0]
    truth = {"a": [2, none], "b": [2, none], "shape": [none, 2], "threshold": [none, 0.999]}
    fixed = {name: np.reshape(values, (2, 1)) for name, values in truth.items()}
    model = jl.Model(["kumaraswamy", "pareto"], by={"family": "line"}, fixed=fixed)
    fit = jl.fit(model, jl.read({"time": [0.5, 3.0], "line": [1, 2]}))
    found = fit.estimate(jl.quantities.stress_strength(1, 2)).estimate.item()
    assert found == pytest.approx(expected, rel=1e-9, abs=0)
