"""Each family's starting values find the peak in any time unit, and its limits are named."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxlife as jl
from tests.families.test_families import FAMILIES, SCIPY

SHARES = (np.arange(60) + 0.5) / 60
UNITLESS = {
    "burr12": (stats.burr12.logpdf, stats.burr12.logsf),
    "chen": (
        lambda t, a, r: np.log(a * r * t ** (a - 1)) + t**a - r * np.expm1(t**a),
        lambda t, a, r: -r * np.expm1(t**a),
    ),
    "lindley": (
        lambda t, r: np.log(r * r / (1 + r) * (1 + t)) - r * t,
        lambda t, r: np.log1p(r * t / (1 + r)) - r * t,
    ),
    "kumaraswamy": (
        lambda t, a, b: np.log(a * b * t ** (a - 1)) + (b - 1) * np.log1p(-(t**a)),
        lambda t, a, b: b * np.log1p(-(t**a)),
    ),
}


def fitted(name, time, status=1):
    return jl.fit(jl.Model(name), jl.read(pd.DataFrame({"time": time, "status": status})))


def peak(name, values, time, failed):
    """SciPy's maximum, from the true values."""

    def loss(x):
        if name in UNITLESS:
            density, survival = (f(time, *np.exp(x)) for f in UNITLESS[name])
        else:
            law = SCIPY[name](*np.exp(x))
            density, survival = law.logpdf(time), law.logsf(time)
        return -np.where(failed, density, survival).sum()

    return -optimize.minimize(loss, np.log(values), method="Nelder-Mead", tol=1e-6).fun


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_the_fit_finds_the_peak_in_any_time_unit(name):
    values = FAMILIES[name][1][0]
    law = jl.Distribution(name, **dict(zip(jl.Model(name).by, values, strict=True)))
    failed = SHARES < 0.9
    time = law.quantile(np.minimum(SHARES, 0.9))
    best = peak(name, values, time, failed)
    for unit in [1] if name in UNITLESS else [1, 1e-9, 1e12]:
        fit = fitted(name, time * unit, failed.astype(int))
        assert fit.log_likelihood + failed.sum() * np.log(unit) == pytest.approx(best, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in FAMILIES if len(FAMILIES[name][1][0]) == 2 and name != "lomax"]
)
def test_failures_close_together_have_a_peak_and_at_one_time_have_none(name):
    close = fitted(name, 0.5 * stats.lognorm(0.01).ppf(SHARES))
    assert close.distribution().quantile(0.5) == pytest.approx(0.5, rel=0.003)
    with pytest.warns(jl.InferenceWarning, match="every failure is at one time"):
        assert fitted(name, [0.5, 0.5, 0.2], [1, 1, 0]).status == "no_mle"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "law", "limit"),
    [
        ("burr12_scaled", stats.uniform(), "Weibull limit"),
        ("burr12_scaled", stats.pareto(2), "Pareto limit"),
        ("lomax", stats.weibull_min(2), "exponential limit"),
        ("lomax", stats.uniform(1, 1e-300), "exponential limit"),
        ("gompertz", stats.weibull_min(0.6), "exponential limit"),
        ("exponentiated_weibull", stats.pareto(1), "inverse Weibull limit"),
        ("exponentiated_weibull", stats.powerlaw(2), "power-function"),
        ("generalized_gamma", stats.powerlaw(2), "power-function"),
        ("generalized_gamma", stats.pareto(2), "Pareto limit"),
    ],
)
def test_the_limit_that_the_likelihood_runs_to_is_named(name, law, limit):
    for unit in (1, 1e5):
        with pytest.warns(jl.InferenceWarning, match=limit):
            assert fitted(name, unit * law.ppf(SHARES)).status == "no_mle"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["birnbaum_saunders", "inverse_gaussian"])
def test_failures_that_thin_out_among_many_survivors_have_no_peak(name):
    with pytest.warns(jl.InferenceWarning, match="thin out"):
        assert fitted(name, [1, 2, 3, 5] + [1000] * 20, [1] * 4 + [0] * 20).status == "no_mle"
