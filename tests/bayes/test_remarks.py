"""A posterior says when the prior alone sets an interval, and when an expectation is infinite."""

import functools

import numpy as np
import pytest

import jaxlife as jl

pytestmark = pytest.mark.filterwarnings("error::jaxlife.InferenceWarning")

q = jl.quantities
VAGUE = "gamma(0.0001,0.0001)"
EXPONENTIAL = jl.Model("exponential")
TIMES = np.random.default_rng(0).exponential(size=30)


def test_an_interval_that_only_the_prior_sets():
    """Without failures, the reliability lies between 1 and 1."""
    post = jl.posterior(EXPONENTIAL, jl.read({"time": [1000], "status": [0], "count": [30]}), VAGUE)
    with pytest.warns(jl.InferenceWarning, match="The prior, and not the data.*for reliability"):
        interval = post.interval(of=q.reliability(500))
    assert "The prior, and not the data" in repr(interval)


def test_only_the_limit_on_a_plateau_is_put_down_to_the_prior():
    times = np.log1p(20 * TIMES) / 2
    post = jl.posterior(jl.Model("gompertz"), jl.read(times), VAGUE)
    with pytest.warns(jl.InferenceWarning, match=r"sets the lower limit of shape\. Another"):
        post.interval()


def test_a_quantity_of_another_line_is_not_blamed():
    rows = {"time": [*TIMES, 1], "status": [1] * 30 + [0], "line": ["a"] * 30 + ["b"]}
    with pytest.warns(jl.InferenceWarning, match=r"rate\[b\]") as caught:
        jl.posterior(EXPONENTIAL, jl.read(rows), VAGUE).interval(of=q.reliability(1))
    assert "[a]" not in str(caught[0].message)


@pytest.mark.parametrize("prior", [VAGUE, "gamma(50,50)", "log_flat"])
@pytest.mark.parametrize("failures", [1, 30])
def test_nothing_is_said_where_the_data_or_real_knowledge_set_the_limits(prior, failures):
    interval = jl.posterior(EXPONENTIAL, jl.read(TIMES[:failures]), prior).interval()
    assert "and not the data" not in repr(interval)


@functools.cache
def with_shape(shape):
    """The rate is gamma, so the mean life has moments only of orders below the shape."""
    sample = jl.read({"time": [1], "status": [0]})
    return jl.posterior(EXPONENTIAL, sample, jl.priors.Gamma(shape, shape))


def test_an_infinite_expectation_of_a_quantity():
    """The mean life is inverse gamma, and has no exponential moment."""
    post = jl.posterior(EXPONENTIAL, jl.read(TIMES), "gamma(1,1)")
    with pytest.warns(jl.InferenceWarning, match="is infinite, or far from"):
        post.linex(-1, of=q.mean_life())
    assert post.linex(1, of=q.mean_life()).estimate < post.mean(of=q.mean_life()).estimate


@pytest.mark.parametrize("shape", [0.6, 1, 3, 12])
def test_the_moments_of_an_inverse_gamma_law(shape):
    with pytest.warns(jl.InferenceWarning, match="infinite"):
        with_shape(shape).entropy(-shape - 0.1, of=q.mean_life())
    assert np.isfinite(with_shape(shape).entropy(-shape / 4, of=q.mean_life()).estimate)


@pytest.mark.parametrize("shape", [1, 1.9])
def test_an_infinite_mean_or_standard_deviation(shape):
    with pytest.warns(jl.InferenceWarning, match="infinite"):
        with_shape(shape).mean(of=q.mean_life())


def test_a_parameters_infinite_expectation_far_beyond_the_draws():
    """A lognormal prior's tail has no exponential moment, and the likelihood's is only a power."""
    model = jl.Model("weibull", fixed={"shape": 1})
    post = jl.posterior(model, jl.read(TIMES), "lognormal(0,1)")
    with pytest.warns(jl.InferenceWarning, match="scale is infinite, or far from"):
        post.linex(-1)
    assert post.linex(1)["scale"] < post.mean()["scale"]


@pytest.mark.slow
def test_a_study_counts_the_infinite_expectations():
    def share(a):
        method = {"method": "bayes", "prior": "gamma(1,1)", "linex": a}
        arguments = EXPONENTIAL, {"rate": 1}, jl.plans.complete(30), [method]
        found = jl.study(*arguments, of=q.mean_life(), replications=5).diagnostics()
        return found.query("measure == 'mean_doubtful_linex'")["value"].item()

    assert share(1) == 0
    with pytest.warns(jl.InferenceWarning, match="may be infinite"):
        assert share(-1) == 1
