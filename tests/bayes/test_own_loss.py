"""Estimates under a user's loss, where the posterior is gamma(9, 73.69)."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl

MODEL, LAW = jl.Model("exponential"), stats.gamma(9, scale=1 / 73.69)


def precautionary(estimate, x):
    return (estimate - x) ** 2 / estimate


@pytest.fixture(scope="module")
def post():
    sample = jl.datasets.insulating_fluid_progressive()
    return jl.posterior(MODEL, sample, "gamma(1,1)", draws=20_000)


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (precautionary, LAW.moment(2) ** 0.5),
        (lambda e, x: jnp.where(e > x, 9 * (e - x), x - e), LAW.ppf(0.1)),
        (lambda e, x: (e - 10 * x) ** 2, 10 * LAW.mean()),
    ],
)
def test_the_estimate_is_within_its_monte_carlo_error(post, loss, expected):
    found = post.estimate(loss).table()
    assert found["mc_se"][0] < 0.01 * expected
    assert abs(found["estimate"][0] - expected) < 4 * found["mc_se"][0]


@pytest.mark.filterwarnings("error::jaxlife.InferenceWarning")
def test_squared_error_gives_the_mean_of_the_draws(post):
    of = [jl.quantities.reliability(2), jl.quantities.quantile(0.1)]
    found = post.estimate(lambda e, x: (e - x) ** 2, of=of)
    assert found.estimate == pytest.approx(post.draws(of=of).mean((0, 1)), rel=1e-7)


def test_a_loss_without_a_least_value_or_a_formula(post):
    with pytest.warns(jl.InferenceWarning, match="no least value"):
        assert np.isnan(post.estimate(lambda e, x: e - x)["rate"])
    with pytest.raises(jl.InputError, match="could not be traced"):
        post.estimate(lambda e, x: 1 if e > x else 0)
    with pytest.raises(jl.InputError, match="A loss is a function"):
        post.estimate("linex")


@pytest.mark.slow
def test_a_study_takes_named_losses():
    losses = {"precautionary": precautionary, "double": lambda e, x: (e - 2 * x) ** 2}
    method = {"method": "bayes", "prior": "gamma(1,1)", "losses": losses}
    model = jl.Model("exponential", by={"rate": "line"})
    plan = jl.plans.separate(jl.plans.type_ii(10, 8), jl.plans.type_ii(10, 8))
    study = jl.study(model, {"rate": [1, 5]}, plan, [method], 20)
    found = {name: x["estimate"].to_numpy() for name, x in study.estimates().groupby("estimator")}
    error = 4.5 / (9 * 2000) ** 0.5
    assert found["precautionary"] == pytest.approx(found["mean"] * (10 / 9) ** 0.5, rel=error)
    assert found["double"] == pytest.approx(2 * found["mean"], rel=error)
