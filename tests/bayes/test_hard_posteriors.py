"""Plateaus, ridges and rival modes: a posterior is right, or it is not trusted."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import jaxlife as jl
from benchmarks import hard_posteriors, quadrature
from jaxlife._base.wrapper import unwrap

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")

A = 1e-4
VAGUE = jl.priors.Gamma(A, A)


def assert_follows(post, index, nodes, cdf):
    """For the log of a parameter. Chance alone fails this once in 20,000."""
    marginals = unwrap(post)
    size = np.minimum(marginals.mixing.ess_bulk, marginals.mixing.ess_tail)[0, index]
    anywhere, at_limits = hard_posteriors.errors(marginals.chains.theta[0, index], size, nodes, cdf)
    assert post.trusted
    assert anywhere < 5
    assert at_limits < 4.5


@pytest.mark.parametrize("shape", [A, 0.5, 300])
def test_the_quadrature_finds_a_gamma_law(shape):
    nodes, cdf = quadrature.marginal(lambda u, v: shape * u - np.exp(u) - (v - u) ** 2, 2, 0)
    exact = np.where(
        nodes < -100,
        np.exp(shape * nodes.clip(max=0) - special.gammaln(shape + 1)),
        special.gammainc(shape, np.exp(nodes.clip(max=50))),
    )
    assert np.abs(cdf - exact).max() < 2e-3


@functools.cache
def gompertz_times():
    return np.log1p(5 * np.random.default_rng(0).exponential(size=30)) / 2


def test_a_vague_prior_on_a_plateau():
    """As the shape falls to 0 the likelihood levels off, and the prior's log is 10,000 long."""
    t, u = gompertz_times(), np.linspace(-30, 4, 20_001)
    exposure = np.expm1(np.outer(np.exp(u), t)).sum(1) / np.exp(u)
    log = A * u - A * np.exp(u) + np.exp(u) * t.sum() - (30 + A) * np.log(A + exposure)
    density = np.exp(log - log.max())
    mean = density @ np.exp(u) / (density.sum() + density[0] / A / (u[1] - u[0]))
    post = jl.posterior(jl.Model("gompertz"), jl.read(t), VAGUE)
    assert post.trusted
    assert post.draws()["shape"].mean() == pytest.approx(mean, abs=0.05)


@pytest.mark.slow
def test_a_local_sampler_that_misses_a_plateau_is_not_trusted():
    t = np.log1p(20 * np.random.default_rng(0).exponential(size=30)) / 2
    log_density = hard_posteriors.log_posterior("gompertz", t, 0, "vague")
    assert np.interp(-20, *quadrature.marginal(log_density, 2, 0)) > 0.01
    post = jl.posterior(jl.Model("gompertz"), jl.read(t), VAGUE, sampler="metropolis")
    assert not post.trusted
    assert "far beyond every draw of shape" in " ".join(post.warnings)


@pytest.mark.parametrize("family", ["gompertz", pytest.param("lomax", marks=pytest.mark.slow)])
@settings(max_examples=4)
@given(st.sampled_from(hard_posteriors.FAILURES), st.integers(0, 1000))
def test_a_likelihood_that_levels_off_agrees_with_quadrature(family, failures, index):
    assert hard_posteriors.judge(family, "vague", failures, index)[0] == "agrees"


def test_the_comparison_with_quadrature_can_fail():
    post = hard_posteriors.posterior("gompertz", gompertz_times(), 0, "informative")
    other = hard_posteriors.log_posterior("gompertz", gompertz_times()[2:], 0, "informative")
    assert hard_posteriors.objection(post, other)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_mode_far_along_a_ridge(seed):
    """With late entry, the Weibull likelihood levels off along a narrow curve to a shape of 0."""
    rng = np.random.default_rng(seed)
    life = 1e4 * np.sort(rng.weibull(1.5, 100))
    time, count = np.r_[life, 1.3 * life[-1]], np.r_[np.ones(100, int), 200]
    entry = time * np.r_[rng.uniform(0.2, 0.9, 100), 0.5]
    # Given the shape k, scale^-k is gamma but for the prior's rate, which is averaged over it.
    u = np.linspace(-12, 3, 3001)
    k, shape = np.exp(u)[:, None], np.maximum(100 - A / np.exp(u), 1e-3)
    log_exposure = np.log((entry**k * np.expm1(k * np.log(time / entry))) @ count)
    standard = np.log(special.gammaincinv(shape[:, None], (np.arange(100) + 0.5) / 100))
    with np.errstate(over="ignore"):
        cut = np.exp(-A * np.exp((log_exposure[:, None] - standard) / k)).mean(1)
    log = (A + 99) * u + k[:, 0] * (np.log(life).sum() - A) + special.gammaln(shape)
    log -= shape * log_exposure
    mass = np.cumsum(np.exp(log - log.max()) * cut)

    sample = jl.read({"time": time, "status": count == 1, "count": count, "entry": entry})
    post = jl.posterior(jl.Model("weibull"), sample, VAGUE, draws=16_000, key=seed)
    assert_follows(post, 0, u, mass / mass[-1])


@functools.cache
def masked():
    """Infant and wear-out failures, of which two have a known cause; and the chance, by importance
    sampling about both modes, that "a" has the larger shape.
    """
    rng = np.random.default_rng(0)
    life = np.stack([3 * rng.weibull(0.6, 200), rng.weibull(5, 200)])
    t = np.sort(life.min(0))
    known = np.isin(np.arange(200), [60, 75])

    def log_density(z):
        shape, scale = np.exp(z[..., :2, None]), np.exp(z[..., 2:, None])
        cumulative = (t / scale) ** shape
        hazard = shape * cumulative / t
        seen = np.log(np.where(known, hazard[..., 0, :], hazard.sum(-2))).sum(-1)
        return seen - cumulative.sum((-2, -1)) + (2 * z - 0.5 * np.exp(z)).sum(-1)

    masses = []
    for start in ([5, 0.6, 1, 3], [0.6, 5, 3, 1]):
        peak = optimize.minimize(lambda z: -log_density(z), np.log(start))
        law = stats.multivariate_t(peak.x, 1.5 * peak.hess_inv, df=8, seed=1)
        z = law.rvs(10_000)
        same_side = (z[:, 0] > z[:, 1]) == (start[0] > start[1])
        masses.append(special.logsumexp(log_density(z) - law.logpdf(z), b=same_side))
    rows = {"time": t, "status": np.ones(200), "cause": np.where(known, "a", None)}
    return jl.read(rows, causes=["a", "b"]), special.expit(masses[0] - masses[1])


def test_rival_modes_of_masked_causes_are_weighed():
    sample, chance = masked()
    assert 0.03 < chance < 0.97
    post = jl.posterior(jl.Model("weibull"), sample, "gamma(2,0.5)")
    shape, size = post.draws()["shape"][..., 0, :], post.diagnostics().ess_bulk["shape"].min()
    error = np.sqrt(chance * (1 - chance) * (1 / size + 1 / 10_000))
    assert post.trusted
    assert (shape[..., 0] > shape[..., 1]).mean() == pytest.approx(chance, abs=4 * error)


@pytest.mark.slow
def test_a_local_sampler_between_rival_modes_is_not_trusted():
    post = jl.posterior(jl.Model("weibull"), masked()[0], "gamma(2,0.5)", sampler="gibbs")
    assert not post.trusted
    assert "more than one mode" in " ".join(post.warnings)


@pytest.mark.parametrize("ends", [(-3, -1.2), (-1.1, 4), (0, 0.3)])
def test_a_uniform_prior_whose_values_may_be_negative(ends):
    logs = np.array([-2.5, -1.0, -0.5, 0.2])
    model = jl.Model("lognormal", fixed={"sigma": 1})
    post = jl.posterior(model, jl.read(np.exp(logs)), jl.priors.Uniform(*ends))
    law = stats.truncnorm(*(2 * (np.array(ends) - logs.mean())), logs.mean(), 0.5)
    nodes = np.linspace(*ends, 2000)
    assert_follows(post, 0, nodes, law.cdf(nodes))


class Share(jl.Family):
    parameters = {"share": "unit", "rate": "positive"}

    def cumulative_hazard(self, t, share, rate):
        return share * t**2 + rate * t


@pytest.mark.slow
@pytest.mark.parametrize("shape", [2, A])
def test_a_gamma_prior_on_a_share_beside_a_uniform_one(shape):
    """Under the vague prior most of the share's mass is where it underflows."""
    t = np.array([0.2, 0.5, 0.7, 1.1, 1.6])

    def log_density(u, v):
        log_share, rate = special.log_expit(u), 0.1 + 2.9 * special.expit(v)
        share = np.exp(log_share)
        value = np.log(2 * share[..., None] * t + rate[..., None]).sum(-1)
        value += shape * log_share - share * (1 + t @ t) - rate * t.sum() + special.log_expit(-u)
        return value + special.log_expit(v) + special.log_expit(-v)

    prior = {"share": jl.priors.Gamma(shape, 1), "rate": "uniform(0.1,3)"}
    post = jl.posterior(jl.Model(Share), jl.read(t), prior)
    assert_follows(post, 0, *quadrature.marginal(log_density, 2, 0))
    nodes, cdf = quadrature.marginal(log_density, 2, 1)
    assert_follows(post, 1, np.log(0.1 + 2.9 * special.expit(nodes)), cdf)
