"""Posteriors of other models, priors and kinds of row, against closed forms and SciPy grids."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxlife as jl
from jaxlife.priors import Flat, Gamma, Joint, LogDensity, LogFlat, LogNormal, Normal, Uniform

TIMES = np.array([0.3, 0.5, 0.8, 0.9, 1.1, 1.4, 1.6, 2.0, 2.3, 3.1])


def assert_means(post, truth):
    table = post.mean().table()
    assert post.trusted
    assert np.all(np.abs(table["estimate"] - truth) <= 4 * table["mc_se"] + 1e-9)
    assert np.all(table["mc_se"] < 0.05 * table["se"])


def grid_means(log_density, first, second):
    x, y = np.meshgrid(*(np.linspace(*ends, 801)[1::2] for ends in (first, second)))
    weights = special.softmax(log_density(x, y))
    return [(weights * x).sum(), (weights * y).sum()]


def masked():
    """Of ten failures five are of cause a, two of b, and three unknown."""
    return jl.read(
        pd.DataFrame({"time": TIMES, "status": 1, "cause": [*"aaaaabb", None, None, None]})
    )


def test_masked_causes_are_not_taken_for_conjugate():
    model = jl.Model("exponential")
    with pytest.raises(jl.InputError, match="break conjugacy"):
        jl.posterior(model, masked(), Gamma(1, 1), sampler="exact")
    # The sum of the rates is gamma(2 + 10, 1 + time), and a's share of it beta(1 + 5, 1 + 2).
    truth = 12 / (1 + TIMES.sum()) * np.array([6, 3]) / 9
    assert_means(jl.posterior(model, masked(), Gamma(1, 1), sampler="gibbs"), truth)


def test_masked_failures_do_not_make_a_flat_prior_proper():
    frame = pd.DataFrame({"time": TIMES, "status": 1, "cause": [*"aaaaaaa", None, None, None]})
    with pytest.raises(jl.InputError, match=r"improper: the prior of rate\[b\]"):
        jl.posterior(jl.Model("exponential"), jl.read(frame, causes=["a", "b"]), LogFlat())


@pytest.mark.slow
def test_interval_left_censored_and_truncated_rows_under_bounded_priors():
    frame = pd.DataFrame(
        {
            "time": [0.7, 1.2, 2.0, 0.0, 1.0, 1.5],
            "time_upper": [None, None, None, 0.5, 1.8, None],
            "entry": [0, 0, 0, 0, 0, 1.0],
            "status": [1, 1, 0, 1, 1, 1],
            "count": [1, 2, 3, 2, 4, 1],
        }
    )

    def log_density(shape, scale):
        law = stats.weibull_min(shape, scale=scale)
        value = law.logpdf(0.7) + 2 * law.logpdf(1.2) + 3 * law.logsf(2.0) + 2 * law.logcdf(0.5)
        value += 4 * np.log(law.sf(1.0) - law.sf(1.8)) + law.logpdf(1.5) - law.logsf(1.0)
        return value + stats.norm(1, 0.7).logpdf(scale)

    prior = {"shape": Uniform(1, 2.5), "scale": Normal(1, 0.7)}
    post = jl.posterior(jl.Model("weibull"), jl.read(frame), prior, draws=20_000)
    assert_means(post, grid_means(log_density, (1, 2.5), (0.3, 5)))
    assert 1 < post.draws()["shape"].min() < post.draws()["shape"].max() < 2.5


@pytest.mark.exhaustive
def test_a_users_density_and_a_parameter_that_can_be_negative():
    def log_density(mu, sigma):
        value = sum(stats.lognorm(sigma, scale=np.exp(mu)).logpdf(t) for t in TIMES)
        return value + stats.cauchy.logpdf(mu) + stats.lognorm(0.5).logpdf(sigma)

    prior = {"mu": LogDensity(lambda x: -jnp.log1p(x**2)), "sigma": LogNormal(0, 0.5)}
    post = jl.posterior(jl.Model("lognormal"), jl.read(pd.DataFrame({"time": TIMES})), prior)
    assert_means(post, grid_means(log_density, (-3, 3), (0.1, 4)))
    assert np.isnan(post.entropy(1)["mu"]).all()
    assert "mu can be negative" in repr(post.entropy(1))


def two_stresses():
    """The sample, and the time on test at each stress; each has five failures."""
    frame = pd.DataFrame({"time": TIMES, "x": [1.0] * 5 + [0.0] * 5})
    return jl.read(frame, covariates=["x"]), TIMES[5:].sum(), TIMES[:5].sum()


@pytest.mark.slow
def test_a_log_linear_rate_under_flat_priors():
    sample, low, high = two_stresses()
    model = jl.Model("exponential", log_linear={"rate": "x"})
    post = jl.posterior(model, sample, {"rate": LogFlat(), "rate:x": Flat()}, draws=20_000)
    assert_means(post, [5 / low, np.log(low / high)])  # the two rates are gamma(5, time)


@pytest.mark.slow
def test_a_regression_under_a_joint_prior():
    def rate(params, unit):
        return {"rate": jnp.exp(params["b"][0] + params["b"][1] * unit["x"])}

    def gamma_on_both_rates(params):
        logs = jnp.cumsum(params["b"])
        return (2 * logs - 3 * jnp.exp(logs)).sum()

    sample, low, high = two_stresses()
    model = jl.Regression("exponential", rate, {"b": [0.0, 0.0]})
    post = jl.posterior(model, sample, Joint(gamma_on_both_rates), draws=20_000)
    assert_means(post, [special.digamma(7) - np.log(3 + low), np.log((3 + low) / (3 + high))])
    assert post.draws()["b"].shape == (4, 5000, 2)


@pytest.mark.exhaustive
def test_mixed_families_with_a_fixed_parameter_keep_their_exact_part():
    frame = pd.DataFrame({"time": TIMES, "cause": [*"aabababbbb"]})
    model = jl.Model({"a": "exponential", "b": "weibull"}, fixed={"shape": 2})
    # A gamma(3, 1) prior on scale^-2, which is that cause's rate.
    inverse = LogDensity(lambda scale: -7 * jnp.log(scale) - scale**-2)
    post = jl.posterior(model, jl.read(frame), {"rate": Gamma(2, 1), "scale": inverse})
    scale = stats.gamma(9, scale=1 / (1 + (TIMES**2).sum())).expect(lambda rate: rate**-0.5)
    assert_means(post, [6 / (1 + TIMES.sum()), scale])
    assert post.median().mc_se["rate"][0, 0] == 0


@pytest.mark.slow
def test_a_ridge_under_flat_priors_is_refused():
    """With one failure the Weibull likelihood has a maximum, but its mass runs off to shape 0."""
    frame = pd.DataFrame({"time": TIMES, "status": np.arange(10) == 3})
    with pytest.raises(jl.InputError, match=r"improper.*does not fall away"):
        jl.posterior(jl.Model("weibull"), jl.read(frame), LogFlat())
    assert jl.posterior(jl.Model("weibull"), jl.read(frame[["time"]]), LogFlat()).trusted


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", ["burr12", "burr12_scaled", "gamma", "gompertz", "loglogistic"])
def test_the_default_sampler_agrees_with_nuts(family):
    arguments = (jl.Model(family), jl.read(pd.DataFrame({"time": TIMES})), Gamma(3, 2))
    first, second = (jl.posterior(*arguments, sampler=s).mean().table() for s in (None, "nuts"))
    error = np.hypot(first["mc_se"], second["mc_se"])
    assert np.all(np.abs(first["estimate"] - second["estimate"]) < 4 * error)


@pytest.mark.slow
def test_nuts_with_a_fixed_parameter():
    model = jl.Model("weibull_rate", fixed={"shape": 2})
    post = jl.posterior(model, jl.read(TIMES), prior=Gamma(2, 1), sampler="nuts")
    assert_means(post, (2 + len(TIMES)) / (1 + (TIMES**2).sum()))
