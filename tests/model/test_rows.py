"""Every kind of row, with competing causes, against the definitions integrated by SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import jaxlife as jl

NAN = np.nan
KINDS = {
    "exact": [(0.4, NAN, 0, 1, "a", 2), (1.1, NAN, 0, 1, "b", 1), (1.6, NAN, 0, 1, "b", 2)],
    "withdrawn": [(0.9, NAN, 0, 0, None, 3), (2.0, NAN, 0, 0, None, 2)],
    "masked": [(0.7, NAN, 0, 1, None, 2)],
    "truncated": [(1.3, NAN, 0.5, 1, "a", 1), (1.8, NAN, 1.0, 0, None, 2)],
    "truncated and masked": [(1.4, NAN, 0.2, 1, None, 1)],
    "interval": [(0.5, 1.0, 0, 1, "a", 3), (0.8, 2.5, 0, 1, "b", 2)],
    "left-censored": [(0, 0.3, 0, 1, "a", 1), (0, 0.9, 0, 1, "b", 1)],
    "masked interval": [(0.6, 1.2, 0, 1, None, 2), (0, 0.5, 0, 1, None, 1)],
    "truncated interval": [(1.0, 1.5, 0.7, 1, "b", 1), (0.6, 0.9, 0.6, 1, "a", 1)],
    "narrow interval": [(1.0, 1.0001, 0, 1, "a", 1)],
    "wide interval": [(0.01, 60, 0, 1, "a", 1), (0, 60, 0, 1, "b", 1)],
}
ROWS = [row for rows in KINDS.values() for row in rows]
COLUMNS = ["time", "time_upper", "entry", "status", "cause", "count"]

# A model, a point, its parameters as a function of a point, and SciPy's law for each cause.
MODELS = {
    "hazards in proportion": (
        jl.Model("burr12", by={"c": "none"}),
        [1.8, 0.7, 0.4],
        lambda x: {"c": x[0], "k": x[1:]},
        lambda x: [(stats.burr12, (x[0], k)) for k in x[1:]],
    ),
    "a family for each cause": (
        jl.Model({"a": "weibull", "b": "lognormal"}),
        [0.6, 2.5, 0.3, 0.5],
        lambda x: dict(zip(["shape", "scale", "mu", "sigma"], x, strict=True)),
        lambda x: [(stats.weibull_min, (x[0], 0, x[1])), (stats.lognorm, (x[3], 0, np.exp(x[2])))],
    ),
}


def models(mark):
    """The quadrature between different families is slow to compile."""
    return ["hazards in proportion", pytest.param("a family for each cause", marks=mark)]


def read(rows, **options):
    return jl.read(pd.DataFrame(rows, columns=COLUMNS), **options)


def by_definition(laws, rows, group_size=1):
    """A failure's density is its cause's density times the other causes' survival."""

    def survival(t):
        return np.prod([law.sf(t, *values) for law, values in laws], 0) ** group_size

    def density(t, cause):
        rates = [law.logpdf(t, *values) - law.logsf(t, *values) for law, values in laws]
        chosen = rates if cause is None else [rates["ab".index(cause)]]
        return np.exp(chosen).sum(0) * survival(t)

    total = 0
    for time, upper, entry, status, cause, count in rows:
        if not status:
            chance = survival(time)
        elif np.isnan(upper):
            chance = density(time, cause)
        else:  # in the 6th root of time, which smooths a density that is infinite at 0
            chance = (
                group_size
                * integrate.fixed_quad(
                    lambda u, j=cause: 6 * u**5 * density(u**6, j),
                    time ** (1 / 6),
                    upper ** (1 / 6),
                    n=300,
                )[0]
            )
        total += count * np.log(chance / survival(entry))
    return total


def slope(function, x, step=1e-5):
    moves = step * np.eye(len(x))
    return np.array([function(x + move) - function(x - move) for move in moves]) / (2 * step)


@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_row_adds_its_log_probability(name):
    model, point, params, laws = MODELS[name]
    whole = model.log_likelihood(params(point), read(ROWS))
    assert whole == pytest.approx(by_definition(laws(point), ROWS), abs=1e-8)
    for kind, rows in KINDS.items():
        added = model.log_likelihood(params(point), read(ROWS + rows)) - whole
        assert added == pytest.approx(by_definition(laws(point), rows), abs=1e-9), kind


@pytest.mark.parametrize("name", models(pytest.mark.slow))
def test_the_gradient_in_reverse_mode(name):
    model, point, params, laws = MODELS[name]
    found = jax.jit(jax.grad(lambda x, s: model.log_likelihood(params(x), s)))
    expected = slope(lambda x: by_definition(laws(x), ROWS), np.array(point))
    np.testing.assert_allclose(found(np.array(point), read(ROWS)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("hazards in proportion", marks=pytest.mark.slow),
        pytest.param("a family for each cause", marks=pytest.mark.exhaustive),
    ],
)
def test_the_fit_and_its_information(name):
    model, point, _, laws = MODELS[name]
    fit = jl.fit(model, read(ROWS))
    estimate = fit.table()["estimate"].to_numpy()

    def score(x):
        return slope(lambda y: by_definition(laws(y), ROWS), x, 1e-4)

    assert fit.log_likelihood == pytest.approx(by_definition(laws(estimate), ROWS), abs=1e-8)
    assert fit.log_likelihood > by_definition(laws(point), ROWS)
    np.testing.assert_allclose(score(estimate), 0, atol=1e-5)
    np.testing.assert_allclose(fit.information, -slope(score, estimate, 1e-4), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", models(pytest.mark.slow))
def test_groups_that_fail_between_inspections(name):
    model, point, params, laws = MODELS[name]
    rows = [(0, 0.5, 0, 1, "a", 4), (0.5, 1, 0, 1, "b", 2), (0.5, 1, 0, 1, None, 1)]
    rows += [(0.5, NAN, 0, 0, None, 1), (1, NAN, 0, 0, None, 2)]
    sample = read(rows, plan="progressive_interval times=0.5,1 removals=1 group_size=3")
    expected = by_definition(laws(point), rows, group_size=3)
    assert model.log_likelihood(params(point), sample) == pytest.approx(expected, abs=1e-9)


def test_intervals_far_in_either_tail_keep_their_digits():
    rows = [(0, 1e-100, 0, 1, None, 1), (30, 30.5, 0, 1, None, 1), (50, 1e100, 0, 1, None, 1)]
    sample = jl.read(pd.DataFrame(rows, columns=COLUMNS).drop(columns=["cause", "entry"]))
    found = jl.Model("rayleigh").log_likelihood({"rate": 1.0}, sample)
    assert found == pytest.approx(
        np.log(1e-200) - 900 + np.log1p(-np.exp(-30.25)) - 2500, rel=1e-14
    )


def test_an_interval_may_reach_past_the_end_of_the_support():
    sample = jl.read(pd.DataFrame({"time": [0.5, 0.2], "time_upper": [3, 1]}))
    found = jl.Model("kumaraswamy").log_likelihood({"a": 2, "b": 3}, sample)
    assert found == pytest.approx(3 * np.log(0.75 * 0.96), rel=1e-13)


def test_masked_exponential_failures_are_shared_as_the_known_ones_are():
    rows = KINDS["exact"] + KINDS["withdrawn"] + KINDS["masked"] + KINDS["truncated"]
    exposure = sum((time - entry) * count for time, _, entry, _, _, count in rows)
    fit = jl.fit(jl.Model("exponential"), read([*rows, (0.4, NAN, 0.15, 1, "a", 4)]))
    np.testing.assert_allclose(fit.params["rate"], [np.array([7, 3]) / 10 * 12 / (exposure + 1)])


@pytest.mark.slow
def test_truncated_burr_has_an_mle_though_no_failure_is_below_one():
    law = stats.burr12(0.9, 4)
    time = law.isf(law.sf(1.0) * (np.arange(200) + 0.5) / 200)

    def loss(x):
        return -(stats.burr12.logpdf(time, *np.exp(x)) - stats.burr12.logsf(1.0, *np.exp(x))).sum()

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", tol=1e-10)
    fit = jl.fit(jl.Model("burr12"), jl.read(pd.DataFrame({"time": time, "entry": 1.0})))
    np.testing.assert_allclose(fit.table()["estimate"], np.exp(best.x), rtol=1e-5)
