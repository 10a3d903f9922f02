"""Where a cumulative hazard levels off, some units never fail."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jaxlife as jl

P, q = jl.plans, jl.quantities
TRUTH = {"p": 0.5, "shape": 2, "scale": 10}


class Cure(jl.Family):
    parameters = {"p": "unit", "shape": "positive", "scale": "positive"}

    def cumulative_hazard(self, t, p, shape, scale):
        return -jnp.log1p(p * jnp.expm1(-((t / scale) ** shape)))


class Overflowing(Cure):
    """Not a number long before the time reaches the largest float."""

    def cumulative_hazard(self, t, p, shape, scale):
        odds = (t / scale) ** (4 * shape)
        return -jnp.log1p(-p * odds / (1 + odds))


def test_cured_units_never_fail():
    with pytest.warns(jl.InferenceWarning, match="never fail"):
        table = jl.simulate(jl.Model(Cure), TRUTH, P.type_ii(20, 15)).table()
    assert table.query("status == 1").time.max() < 100
    assert table["count"].sum() == 20
    assert table.time.max() == table.query("status == 1").time.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "plan", "seen", "least"),
    [
        (Overflowing, jl.Plan(20, P.last_of(P.at_failure(20), P.at_time(500))), 20, 500),
        (Cure, P.progressive_ii(20, [0] * 18 + [1]), 20, 0),
        (Cure, jl.Plan(20, P.at_failure(19), P.withdraw_at_failures([1])), 19.05, 0),
    ],
)
def test_the_failures_are_binomial_and_the_rest_survive(family, plan, seen, least):
    with pytest.warns(jl.InferenceWarning, match="never fail"):
        batch = jl.simulate(jl.Model(family), TRUTH, plan, replications=2000)
    assert batch.failures.mean() == pytest.approx(seen / 2, abs=4 * np.sqrt(5 / 2000))
    for table in (batch[number].table() for number in range(20)):
        assert table["count"].sum() == 20
        assert table.time.max() == max(least, table.query("status == 1").time.max())


def test_a_test_that_ends_is_not_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = jl.simulate(jl.Model(Cure), TRUTH, P.type_ii(20, 3)).table()
    assert table.query("status == 1")["count"].sum() == 3


@pytest.mark.parametrize("family", [Cure, pytest.param(Overflowing, marks=pytest.mark.slow)])
def test_the_mean_and_the_late_quantiles_are_infinite(family):
    law = jl.Distribution(family, p=0.9, shape=10, scale=3)
    assert law.mean() == np.inf
    early = -np.expm1(-1) if family is Cure else 0.5
    np.testing.assert_allclose(law.quantile([0.9 * early, 0.91]), [3, np.inf])


def test_a_heavy_tail_is_no_cure():
    class Heavy(jl.Family):
        parameters = {"k": "positive"}

        def cumulative_hazard(self, t, k):
            return k * jnp.log1p(t)

    assert jl.simulate(jl.Model(Heavy), {"k": 1e-3}, P.complete(20)).failures.sum() == 20


class Fading(jl.Family):
    parameters = {"total": "positive"}

    def cumulative_hazard(self, t, total):
        return -total * jnp.expm1(-t)


@pytest.mark.slow
def test_the_cured_fail_of_no_cause_and_never_first():
    rows = {"time": [1.0, 2, 3, 1, 2, 3], "status": [1, 1, 0] * 2, "count": [1, 2, 4, 3, 1, 1]}
    fit = jl.fit(jl.Model(Fading), jl.read(rows | {"line": [*"AAABBB"]}))
    a, b = fit.params["total"].ravel()
    first = integrate.quad(lambda u: a * np.exp(-(a + b) * u), 0, 1)[0]
    found = fit.estimate([q.cause_probability(), q.fails_first("A", "B")])
    np.testing.assert_allclose(found.estimate, [-np.expm1(-a), -np.expm1(-b), first])
    assert found.se[0] == pytest.approx(np.exp(-a) * a / np.sqrt(3))
