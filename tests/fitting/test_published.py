"""Other people's data, with the answers that they printed or that SciPy gives."""

import decimal

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxlife as jl
from tests.families.test_families import InvertedExponential
from tests.support import published


def assert_rounds_to(found, printed):
    """Equal to within one unit of the last printed digit."""
    for value, text in zip(np.ravel(found), printed.split(), strict=True):
        assert abs(value - float(text)) <= 10.0 ** decimal.Decimal(text).as_tuple().exponent, found


def fitted(name, family="weibull", **options):
    return jl.fit(jl.Model(family), jl.read(published(f"{name}.csv"), **options))


def summary(fit):
    return [*fit.table()["estimate"], fit.log_likelihood]


def test_nist_type_i():
    fit = fitted("nist_type_i", plan="type_i time=500")
    assert_rounds_to([*summary(fit), fit.aic], "1.7208 606.528 -75.135 154.27")
    assert_rounds_to(fitted("nist_type_i", "lognormal").aic, "154.39")


def test_shock_absorbers():
    fit = fitted("shock_absorbers")
    shape, scale, log_likelihood = summary(fit)
    assert_rounds_to([np.log(scale), 1 / shape, log_likelihood], "10.2299 0.3164 -123.99536")
    limits = fit.interval("profile").table().loc[0, ["upper", "lower"]].to_numpy(float)
    assert_rounds_to(1 / limits, "0.20958 0.52672")


def test_bearing_cage():
    assert_rounds_to(summary(fitted("bearing_cage")), "2.035319 11792.18 -76.43690")


def test_device_g():
    fit = fitted("device_g")
    assert fit.sample.causes == ("surge", "wearout")
    assert_rounds_to(np.log(fit.params["scale"]), "6.108067 5.830075")
    assert_rounds_to(1 / fit.params["shape"], "1.490329 0.230559")
    assert_rounds_to(fit.log_likelihood, "-148.52642")


def arrhenius(params, unit):
    mu = params["b0"] + params["b1"] * 11605 / (unit["celsius"] + 273.15)
    return {"mu": mu, "sigma": jnp.exp(params["log_sigma"])}


def test_device_a_in_log_linear_form():
    sample = jl.read(published("device_a.csv"), covariates=["celsius"])
    fit = jl.fit(jl.Model("lognormal", log_linear={"mu": "arrhenius(celsius)"}), sample)
    found = [fit.params[name].item() for name in ("mu", "mu:arrhenius(celsius)", "sigma")]
    assert_rounds_to([*found, fit.log_likelihood], "-13.46865 0.627853 0.977823 -321.70278")


@pytest.mark.slow
def test_device_a_as_a_regression():
    sample = jl.read(published("device_a.csv"), covariates=["celsius"])
    model = jl.Regression("lognormal", arrhenius, {"b0": 0.0, "b1": 0.3, "log_sigma": 0.0})
    b0, b1, log_sigma, log_likelihood = summary(jl.fit(model, sample))
    found = [b0, b1, np.exp(log_sigma), log_likelihood]
    assert_rounds_to(found, "-13.46865 0.627853 0.977823 -321.70278")


def guinea_pigs():
    name = "guinea_pigs_first_failure"
    removed = np.loadtxt(published(f"{name}.csv"), delimiter=",", skiprows=1)[:, 1]
    plan = jl.plans.progressive_ii(36, removed, group_size=2)
    return fitted(name, InvertedExponential, plan=plan)


def test_guinea_pigs_by_a_users_family():
    table = guinea_pigs().table()
    assert_rounds_to(table["estimate"], "1.520855 79.99828")
    assert_rounds_to(table["se"], "0.50560 16.4714")


@pytest.mark.slow
def test_guinea_pigs_bootstrap_agrees_with_a_plain_one():
    fit, rng, count = guinea_pigs(), np.random.default_rng(0), 4000
    alpha, lam = fit.table()["estimate"]
    leaving = np.array(fit.sample.plan.removals) + 1
    at_risk = 2 * leaving[::-1].cumsum()[::-1]

    def refit(time):
        def best_alpha(lam):
            return len(time) / -(2 * leaving * np.log(-np.expm1(-lam / time))).sum()

        def loss(log_lam):
            lam = np.exp(log_lam)
            return np.log(np.expm1(lam / time) / (best_alpha(lam) * lam)).sum()

        lam = np.exp(optimize.minimize_scalar(loss, bounds=(2, 6.5)).x)
        return best_alpha(lam), lam

    hazards = (rng.exponential(size=(count, len(leaving))) / at_risk).cumsum(1)
    plain = np.array([refit(t) for t in -lam / np.log(-np.expm1(-hazards / alpha))])
    boot = jl.bootstrap(fit, replications=count, key=0)
    limits = boot.interval("percentile").table()
    assert boot.used == count
    for column, share in (("lower", 0.025), ("upper", 0.975)):
        below = (plain < limits[column].to_numpy()).mean(0)
        assert (abs(below - share) < 4 * np.sqrt(2 * 0.025 * 0.975 / count)).all()


def test_myeloma_progressive_interval():
    assert_rounds_to(
        summary(fitted("myeloma_progressive_interval")), "1.229692 23.08290 -230.34008"
    )


def test_relief_progressive_i():
    assert_rounds_to(
        summary(fitted("relief_progressive_i", "burr12")), "6.560387 2.597196 4.558688"
    )
