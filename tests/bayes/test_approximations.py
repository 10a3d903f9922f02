"""Lindley's and Tierney and Kadane's approximations, against closed forms and quadrature."""

import json
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxlife as jl

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")

BOTH = ("lindley", "tierney_kadane")
FLUID = jl.datasets.insulating_fluid_progressive()
EXPONENTIAL, FAILURES, EXPOSURE = jl.Model("exponential"), 8, 72.69


def figures(estimates):
    return estimates.table()["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("name", "expected"),
    [("lindley", [0.7913861, 0.1869505]), ("tierney_kadane", [0.842053, 0.1817627])],
)
def test_the_formulas_as_mpmath_has_them(name, expected):
    found = jl.posterior(jl.Model("weibull_rate"), FLUID, "gamma(2,1)", approximation=name)
    assert figures(found.mean()) == pytest.approx(expected, rel=1e-5)
    assert figures(pickle.loads(pickle.dumps(found)).entropy(-1)) == pytest.approx(expected, 1e-5)


def test_lindley_for_an_exponential_rate():
    found = jl.posterior(EXPONENTIAL, FLUID, "gamma(2,3)", approximation="lindley")
    x, m = FAILURES / EXPOSURE, FAILURES
    shift, variance = x * (2 - 3 * x) / m, x * x / m
    assert figures(found.mean()) == pytest.approx(x + shift)
    assert figures(found.linex(4)) == pytest.approx(x - np.log(1 - 4 * shift + 8 * variance) / 4)
    assert figures(found.entropy(1)) == pytest.approx(1 / (1 / x - shift / x**2 + variance / x**3))
    survival = np.exp(-2 * x) * (1 - 2 * shift + 2 * variance)
    assert figures(found.mean(of=jl.quantities.reliability(2))) == pytest.approx(survival)


def test_tierney_kadane_for_an_exponential_rate():
    def mass(shape, rate):
        return (shape - 1) ** (shape - 0.5) * np.exp(1 - shape) / rate**shape

    found = jl.posterior(EXPONENTIAL, FLUID, "gamma(2,3)", approximation="tierney_kadane")
    shape, rate = FAILURES + 2, EXPOSURE + 3
    assert figures(found.mean()) == pytest.approx(mass(shape + 1, rate) / mass(shape, rate))
    assert figures(found.linex(4)) == pytest.approx(shape * np.log1p(4 / rate) / 4)
    assert figures(found.entropy(1)) == pytest.approx(mass(shape, rate) / mass(shape - 1, rate))
    with pytest.warns(jl.InferenceWarning, match="no possible value"):
        assert np.isnan(figures(found.linex(-80)))


def _lognormal(times, mu, sigma):
    prior = stats.norm.logpdf(mu, 0.5, 2) + stats.uniform.logpdf(sigma, 0.1, 5)
    return prior + sum(stats.norm.logpdf(np.log(t), mu, sigma) for t in times)


def _gamma(times, shape, rate):
    logs = shape * np.log(rate) - special.gammaln(shape) + (shape - 1) * np.log(times).mean()
    return np.log(shape * rate) - shape - rate + len(times) * (logs - rate * times.mean())


@pytest.mark.slow
@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(
    ("family", "prior", "log_posterior", "fewest"),
    [
        ("lognormal", {"mu": "normal(0.5,2)", "sigma": "uniform(0.1,5.1)"}, _lognormal, 16),
        pytest.param("gamma", "gamma(2,1)", _gamma, 64, marks=pytest.mark.exhaustive),
    ],
)
def test_the_error_falls_as_the_square_of_the_size(name, family, prior, log_posterior, fewest):
    """The same ten times, repeated, so that nothing but n changes.

    In the gamma's LINEX estimate by Tierney and Kadane, the next term rules below n = 600.
    """
    times, errors = stats.gamma.ppf((np.arange(10) + 0.5) / 10, 2), []
    for repeats in (fewest, 4 * fewest):
        sample = jl.read({"time": times, "count": [repeats] * 10})
        table = jl.fit(jl.Model(family), sample).estimate().table()
        axes = table[["estimate"]].to_numpy() + table[["se"]].to_numpy() * np.linspace(-8, 12, 120)
        grid = np.array(np.meshgrid(*axes))
        logs = log_posterior(np.tile(times, repeats), *grid)
        weights = special.softmax(logs)
        exact = [
            *(grid * weights).sum((1, 2)),
            *-np.log((np.exp(-2 * grid) * weights).sum((1, 2))) / 2,
            1 / (weights / grid[1]).sum(),
        ]
        found = jl.posterior(jl.Model(family), sample, prior, approximation=name)
        second = jl.quantities.function(
            lambda p, key=table["parameter"][1]: p[key].sum(), name="second"
        )
        assert figures(found.mean(of=second)) == pytest.approx(exact[1], rel=2e-3)
        got = [*figures(found.mean()), *figures(found.linex(2)), figures(found.entropy(1))[1]]
        errors.append(abs(np.array(got) - exact))
    assert (errors[0] / errors[1] > 12).all()  # 16 for 1/n^2, and 4 for 1/n


@pytest.mark.parametrize("name", BOTH)
def test_the_unit_of_time_changes_nothing(name):
    """The rate is near 1e-125, whose third derivatives are beyond the floats."""
    times = 1 + np.random.default_rng(1).weibull(2, 30)
    found = [
        jl.posterior(EXPONENTIAL, jl.read(times * unit), "log_flat", approximation=name).mean()
        for unit in (1, 1e125)
    ]
    assert figures(found[1]) * 1e125 == pytest.approx(figures(found[0]))


@pytest.mark.parametrize("unit", [1e9, 1e12, 1e170])
def test_a_loss_that_the_posterior_hardly_moves(unit):
    """The posterior is gamma(30, exposure), and LINEX is then as good as squared error."""
    times = 1 + np.random.default_rng(1).weibull(2, 30)
    for name in BOTH:
        found = jl.posterior(EXPONENTIAL, jl.read(times * unit), "log_flat", approximation=name)
        assert figures(found.linex(1)) * unit == pytest.approx(30 / times.sum())
        assert figures(found.entropy(1)) * unit == pytest.approx(29 / times.sum(), rel=2e-3)
        age = max(2, unit / 1e20)
        survival = figures(found.mean(of=jl.quantities.reliability(age)))
        assert survival == pytest.approx(1 - 30 * age / times.sum() / unit, rel=0, abs=1e-15)


def test_what_has_no_answer_says_so():
    found = jl.posterior(EXPONENTIAL, FLUID, "gamma(1,200)", approximation="lindley")
    with pytest.warns(jl.InferenceWarning, match="no possible value for rate"):
        assert np.isnan(figures(found.mean()))
    found = jl.posterior(EXPONENTIAL, FLUID, "gamma(1,50)", approximation="lindley")
    with pytest.warns(jl.InferenceWarning, match="over a standard deviation"):
        found.mean()
    with pytest.raises(jl.InputError, match="gives only the estimates"):
        found.interval("hpd")
    with pytest.raises(jl.NoMLEError, match="no MLE where the prior has mass"):
        jl.posterior(EXPONENTIAL, FLUID, "uniform(1,2)", approximation="lindley")
    with pytest.raises(jl.InputError, match="smooth likelihood"):
        jl.posterior(jl.Model("pareto"), FLUID, "gamma(1,1)", approximation="lindley")


def test_tierney_kadane_needs_no_mle():
    sample = jl.read({"time": [5], "status": [0], "count": [4]})
    found = jl.posterior(EXPONENTIAL, sample, "gamma(3,1)", approximation="tierney_kadane")
    assert figures(found.linex(1)) == pytest.approx(3 * np.log1p(1 / 21))


@pytest.mark.parametrize("name", BOTH)
def test_a_study_gives_each_samples_own_estimates(name):
    plan, method = jl.plans.type_ii(20, 12), {"method": "bayes", "prior": "gamma(2,1)", "linex": 1}
    study = jl.study(EXPONENTIAL, {"rate": 1}, plan, [method | {"approximation": name}], 30)
    rows = jl.simulate(EXPONENTIAL, {"rate": 1}, plan, replications=30).rows
    exposure = (rows.time * (rows.failures.sum(2) + rows.withdrawn)).sum((1, 2))
    x = 12 / exposure
    expected = x - np.log(1 - x * (2 - x) / 12 + x * x / 24)
    expected = expected if name == "lindley" else 14 * np.log1p(1 / (exposure + 1))
    found = study.estimates().query("estimator == 'linex(1)'")
    assert set(found["method"]) == {name}
    assert found["estimate"].to_numpy() == pytest.approx(np.asarray(expected))


def test_the_command_line(command, tmp_path):
    FLUID.to_csv(path := tmp_path / "fluid.csv")
    words = "fit", path, "--family", "weibull_rate", "--prior", "gamma(2,1)", "--linex", 1
    status, text, _ = command(*words, "--approximation", "lindley")
    assert status == 0 and "0.79138" in text and "linex_a=1" in text
    document = json.loads(command(*words, "--approximation", "lindley", "--json")[1])
    assert document["parameters"][0]["posterior"]["mean"] == pytest.approx(0.7913861)
    assert command(*words, "--approximation", "laplace")[0] == 2


def test_a_quantity_that_can_be_negative_has_a_mean():
    found = jl.posterior(EXPONENTIAL, FLUID, "gamma(2,3)", approximation="tierney_kadane")
    log_rate = jl.quantities.function(lambda p: jnp.log(p["rate"]).sum(), name="log rate")
    expected = np.log(9 / (EXPOSURE + 3)) + 1 / 18  # the start of digamma's series
    assert figures(found.mean(of=log_rate)) == pytest.approx(expected)
