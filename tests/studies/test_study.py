"""The figures of a study, against closed forms and the reference cells."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._studies import summary
from jaxlife._studies.grid import build_grid
from tests.studies.support import (
    FAILURES,
    METHODS,
    MODEL,
    PLAN,
    RATE,
    figure,
    rows,
    run,
    time_on_test,
    unbiased,
)
from tests.support import plan_from, reference

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
R, Z = FAILURES, stats.norm.ppf(0.975)
PIVOT = stats.gamma(R)  # of the rate times the time on test


def agrees(found, expected):
    return abs(found.value - expected) < 4 * found.mc_se


def test_every_measure_of_the_mle_has_its_closed_form():
    result = run(replications=20_000)
    mse = RATE**2 * (R + 2) / ((R - 1) * (R - 2))
    expected = {
        ("estimate", "mean"): RATE * R / (R - 1),
        ("estimate", "median"): RATE * R / PIVOT.median(),
        ("estimate", "bias"): RATE / (R - 1),
        ("estimate", "mse"): mse,
        ("estimate", "rmse"): mse**0.5,
        ("wald", "coverage"): PIVOT.cdf(R + Z * R**0.5) - PIVOT.cdf(R - Z * R**0.5),
        ("wald", "length"): 2 * Z * RATE * R**0.5 / (R - 1),
        ("wald_log", "coverage"): np.diff(PIVOT.cdf(R * np.exp(np.array([-Z, Z]) / R**0.5)))[0],
    }
    for (estimator, measure), value in expected.items():
        found = figure(result, estimator=estimator, measure=measure)
        assert agrees(found, value), (estimator, measure)
        assert found.used == found.replications == 20_000
    assert not result._notes()


def test_monte_carlo_errors_are_the_spread_between_studies():
    tables = [run(replications=400, key=key).table() for key in range(150)]
    values, errors = (np.array([table[name] for table in tables]) for name in ("value", "mc_se"))
    ratio = values.std(0, ddof=1) / np.sqrt((errors**2).mean(0))
    np.testing.assert_allclose(ratio, 1, atol=4 / np.sqrt(2 * 150))


def test_all_methods_see_the_samples_of_simulate():
    methods = [{"method": "mle", "intervals": "profile"}, {**METHODS[2], "entropy": 1}, unbiased]
    found, total = run(methods, level=0.9).estimates(), time_on_test(24)

    def check(expected, columns="estimate", **where):
        np.testing.assert_allclose(rows(found, **where)[columns], expected, rtol=1e-6)

    def drop(x):
        return 2 * R * (x - 1 - np.log(x)) - stats.chi2.ppf(0.9, 1)

    ends = [optimize.brentq(drop, *bracket) for bracket in ((0.01, 1), (1, 10))]
    posterior = stats.gamma(3 + R, scale=1 / (2 + total[:, None]))
    check(R / total, method="mle", estimator="estimate")
    check(np.outer(R / total, ends), ["lower", "upper"], estimator="profile")
    check((R - 1) / total, method="unbiased")
    check(posterior.mean()[:, 0], estimator="mean")
    check(posterior.median()[:, 0], estimator="median")
    check((3 + R) / 2 * np.log1p(2 / (2 + total)), estimator="linex(2)")
    check((2 + R) / (2 + total), estimator="entropy(1)")
    check(posterior.ppf([0.05, 0.95]), ["lower", "upper"], estimator="equal_tail")


def test_the_nested_bootstrap_has_the_limits_of_the_exact_pivot():
    found = run({"method": "bootstrap", "replications": 2000}, 60).estimates()
    estimate, tails = R / time_on_test(60), PIVOT.ppf([0.025, 0.975])
    expected = {"percentile": R / tails[::-1], "studentized": tails / R, "bca": tails / R}
    for name, limits in expected.items():
        ratios = rows(found, estimator=name)[["lower", "upper"]].to_numpy() / estimate[:, None]
        assert len(np.unique(ratios[:, 0].round(9))) == 60  # each has resamples of its own
        assert (abs(ratios.mean(0) - limits) < 4 * stats.sem(ratios)).all(), name
    means = rows(found, estimator="mean")["estimate"] / estimate
    assert abs(means.mean() - R / (R - 1)) < 4 * stats.sem(means)


@pytest.mark.slow
def test_replications_without_an_mle_are_counted_and_left_out():
    methods = [*METHODS, {"method": "bayes", "label": "improper", "prior": "log_flat"}]
    with pytest.warns(jl.InferenceWarning, match="have no MLE are left out in 1 cell"):
        result = run(methods, 400, plans=jl.plans.type_i(units=20, time=0.025))
    counts = result.diagnostics().set_index(["method", "measure"])
    none = counts.loc["mle", "without_mle"]
    assert agrees(none, 400 * np.exp(-1))
    assert counts.value["improper", "improper"] == none.value
    used = result.table().groupby("method")["used"].unique().map(list).to_dict()
    rest = [400 - none.value]
    assert used == {"mle": rest, "bootstrap": rest, "improper": rest, "bayes": [400]}
    assert 0.1 < counts.value["bootstrap", "mean_resamples_left_out"] < np.exp(-1) + 0.02
    assert f"{none.value:.0f}" in repr(result)


def test_a_cell_with_no_estimate_at_all_gives_no_figures():
    result = run(METHODS[:2], plans=jl.plans.type_i(units=20, time=1e-12))
    assert result.table()["value"].isna().all()
    assert not result.table()["used"].any()
    assert "up to 24 of 24" in repr(result)


@pytest.mark.slow
def test_chains_that_fail_their_diagnostics_are_counted_and_kept():
    method = {"method": "bayes", "prior": "lognormal(0,1)", "draws": 200}
    with pytest.warns(jl.InferenceWarning, match="failed their diagnostics in 1 cell: up to 24"):
        result = run(method)
    assert (result.table()["used"] == 24).all()
    assert 0 < rows(result.diagnostics(), measure="median_ess")["value"].item() < 400


def test_a_mean_that_few_replications_rule_is_flagged():
    # The twelfth power of the estimate has no mean.
    with pytest.warns(jl.InferenceWarning, match="few extreme replications"):
        result = run(lambda s: {"rate": unbiased(s)["rate"] ** 12}, 2000)
    assert {row.measure for row in unwrap(result).rows if row.ruled_by_few} == {
        *("mean", "bias", "mse", "rmse")
    }
    assert ")*" in repr(result)


@pytest.mark.parametrize("count", [6, 29, 30, 1000])
def test_one_runaway_estimate_is_flagged_among_any_number(count):
    values = stats.norm.ppf((np.arange(count) + 0.5) / count)
    assert not summary.point_figures(values, 0.0)[0].ruled_by_few
    mean = summary.point_figures(np.r_[values[1:], 1e200], 0.0)[0]
    assert mean.ruled_by_few
    assert mean.mc_se == pytest.approx(1e200 / count)


@given(st.lists(st.floats(-1e3, 1e3) | st.just(np.nan), max_size=40), st.floats(-10, 10))
def test_mse_is_variance_plus_squared_bias(values, true):
    known = [x for x in values if not np.isnan(x)]
    _, _, bias, mse, _ = summary.point_figures(np.array(values, float), true)
    assert mse.used == len(known)
    expected = np.var(known) + bias.value**2 if known else np.nan
    assert mse.value == pytest.approx(expected, abs=1e-7, nan_ok=True)


@pytest.mark.slow
def test_quantities_go_through_every_method():
    of = ["parameters", jl.quantities.reliability(0.3)]
    result = run([*METHODS, unbiased], of=of)
    found, total = rows(result.estimates(), parameter="reliability(0.3)"), time_on_test(24)
    for method, rate in (("mle", R / total), ("unbiased", (R - 1) / total)):
        estimates = rows(found, method=method, estimator="estimate")["estimate"]
        np.testing.assert_allclose(estimates, np.exp(-0.3 * rate), rtol=1e-8)
    bayes = rows(found, method="bayes", estimator="mean")["estimate"]
    np.testing.assert_allclose(bayes, (1 + 0.3 / (2 + total)) ** -(3 + R), atol=4 * 0.1 / 2000**0.5)
    rates = rows(result.estimates(), parameter="rate", estimator="percentile")
    upper = rows(found, estimator="percentile")["upper"]
    np.testing.assert_allclose(upper, np.exp(-0.3 * rates["lower"]), rtol=1e-3)
    true = {row.parameter: row.true for row in unwrap(result).rows}
    assert true == pytest.approx({"rate": RATE, "reliability(0.3)": np.exp(-0.6)})


@pytest.mark.slow
def test_the_generating_model_may_differ():
    of = ["parameters", {"quantity": "quantile", "p": 0.5}]
    plan = jl.plans.complete(units=20)
    result = run(replications=4000, true_model=jl.Model("rayleigh"), plans=plan, of=of)
    # The fitted median is log 2 times the mean life, though Rayleigh's rate is another thing.
    bias = np.log(2) * (np.pi / 4 / RATE) ** 0.5 - (np.log(2) / RATE) ** 0.5
    assert agrees(figure(result, parameter="quantile(0.5)", measure="bias"), bias)
    assert np.isnan(figure(result, parameter="rate", measure="bias").value)
    assert np.isnan(figure(result, parameter="rate", estimator="wald", measure="coverage").value)
    assert "no value of rate" in repr(result)


def test_an_own_estimator_may_give_intervals_and_abstain():
    def exact(sample):
        names = ("estimate", "lower", "upper")
        total = (R - 1) / unbiased(sample)["rate"]
        rates = jnp.array([R, *PIVOT.ppf([0.1, 0.9])]) / jnp.where(total < 7, total, jnp.nan)
        return {name: {"rate": x} for name, x in zip(names, rates, strict=True)}

    result, kept = run({"method": exact, "label": "mine"}, 4000), PIVOT.cdf(7 * RATE)
    assert agrees(figure(result, method="mine", measure="coverage"), (kept - 0.1) / kept)
    assert agrees(rows(result.diagnostics(), measure="used").iloc[0], 4000 * kept)


@pytest.mark.slow
def test_a_regression_with_covariates():
    def link(params, unit):
        return {"rate": jnp.exp(params[0] + params[1] * unit["x"])}

    model = jl.Regression("exponential", link, [0.0, 0.0])
    plan = {"plan": jl.plans.complete(units=16), "covariates": {"x": [0] * 8 + [1] * 8}}
    result = jl.study(model, [[0.5, 1.0], [0.0, -1.0]], plan, "mle", 4000)
    # Each group's log rate has the same bias, and the variance trigamma(8).
    for truth in (1, 2):
        where = {"truth": truth, "parameter": "theta[1]"}
        assert agrees(figure(result, measure="bias", **where), 0)
        assert agrees(figure(result, measure="mse", **where), 2 * stats.loggamma(8).var())


def test_cells_of_one_shape_share_their_programs(compilations):
    run(METHODS[:2])
    before = list(compilations)
    plans = [jl.plans.type_ii(units=n, failures=r) for n, r in ((18, 9), (24, 20))]
    result = run(METHODS[:2], truth=[{"rate": 1}, {"rate": 30}], plans=plans)
    assert compilations == before
    assert result.table().groupby(["truth", "plan"]).ngroups == 4


def test_a_cell_does_not_depend_on_the_rest_of_the_grid():
    plans = [{"plan": "type_ii", "units": 20, "failures": 5, "truth": 1}, PLAN]
    methods = [{**METHODS[2], "truth": 1}, *METHODS[:2]]
    table = run(methods, truth=[{"rate": 1}, {"rate": RATE}], plans=plans).table()
    assert set(zip(table["truth"], table["plan"], strict=True)) == {(1, 1), (1, 2), (2, 2)}
    alone = run(METHODS[:2], key=jax.random.key(5))
    assert rows(table, truth=2)["value"].tolist() == alone.table()["value"].tolist()
    assert alone.seed == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": "mel"}, "Method 1: Unknown method 'mel'. Did you mean 'mle'"),
        ({"methods": []}, "methods must have 1 to"),
        ({"methods": ["mle", "mle"]}, "Two methods are called 'mle'"),
        ({"methods": "bayes"}, "no prior"),
        ({"methods": {"method": "mle", "intervals": ["bca"]}}, "Unknown interval of the MLE"),
        ({"methods": {"method": "bootstrap", "replications": 20}}, "at least 39"),
        ({"methods": {**METHODS[2], "linex": [0]}}, "linex"),
        ({"methods": {"method": "mle", "truth": 2}}, "number of its truth"),
        ({"methods": lambda sample: 1.0}, "An estimator returns the model's parameters"),
        ({"methods": lambda s: {"rate": float(unbiased(s)["rate"].sum())}}, "must use jax.numpy"),
        ({"truth": [{"rate": 1}, {"rate": -1}]}, "Truth 2 under plan 1: The true rate"),
        ({"plans": [PLAN, 3]}, "Plan 2: Expected a plan"),
        ({"of": [{"quantity": "hazard"}]}, "no time"),
        ({"of": ["mean_life", "mean_life"]}, "twice"),
        ({"level": 95}, "give 0.95"),
        ({"replications": 10**8}, "fewer replications"),
        ({"client": "tcp://127.0.0.1:8786"}, "distributed.Client"),
        ({"model": jl.Model("kumaraswamy"), "true_model": MODEL}, "no unit lives to time 1"),
        (
            {"model": jl.Model("weibull", fixed={"shape": 1}), "truth": {"shape": 2, "scale": 1}},
            "give a true_model",
        ),
    ],
)
def test_bad_arguments_are_refused_before_any_work(changes, message, tmp_path):
    with pytest.raises(jl.InputError, match=message):
        run(**changes, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("fitted", "generating", "truth", "expected"),
    [
        ({}, {"by": {"shape": "none"}}, {"shape": 2, "scale": [1, 3]}, [2, 1, 2, 3]),
        ({"by": {"shape": "none"}}, {}, {"shape": [2, 4], "scale": 1}, [np.nan, 1, 1]),
        ({"fixed": {"shape": 1}}, {}, {"shape": 2, "scale": [1, 3]}, [1, 3]),
        ({}, {"fixed": {"shape": 5}}, {"scale": 1}, [5, 1, 5, 1]),
        ({"log_linear": {"scale": "x"}}, {}, {"shape": 2, "scale": 3}, [2, 3, 0] * 2),
        (
            {},
            {"log_linear": {"scale": "x"}},
            {"shape": 2, "scale": 3, "scale:x": 1},
            [2, np.nan] * 2,
        ),
    ],
)
def test_true_values_under_another_model_of_the_family(fitted, generating, truth, expected):
    models = jl.Model("weibull", **fitted), jl.Model("weibull", **generating)
    options = {"of": None, "level": 0.95, "key": 0, "causes": None, "covariates": {"x": 1}}
    outline = build_grid(*models, truth, jl.plans.complete(units=(5, 5)), "mle", **options)[1]
    np.testing.assert_array_equal(outline.cells[0].true, expected)


@pytest.mark.slow
def test_a_function_takes_its_true_value_from_the_truth():
    """And not from a value at which the fitted model holds a parameter."""
    median = jl.quantities.function(
        lambda p: (p["scale"] * jnp.log(2.0) ** (1 / p["shape"])).sum(),
        name="median",
        constraint="positive",
    )
    study = jl.study(
        jl.Model("weibull", fixed={"shape": 2}),
        {"shape": 1, "scale": 1},
        jl.plans.type_ii(30, 20),
        true_model=jl.Model("weibull"),
        of=[jl.quantities.quantile(0.5), median],
        replications=50,
    )
    built_in, own = study.table().query("measure == 'bias'").value
    assert own == pytest.approx(built_in)
    assert unwrap(study).outline.cells[0].true == pytest.approx(np.log(2))


def test_an_undefined_value_is_left_out_for_its_quantity_alone():
    root = jl.quantities.function(lambda p: jnp.sqrt(p["rate"].sum() - 1.8))
    with pytest.warns(jl.InferenceWarning, match="more resamples than a fifth of a tail"):
        result = run(METHODS[:2], of=["parameters", root])
    table, defined = result.table(), (R / time_on_test(24) > 1.8).sum()
    assert set(rows(table, parameter="rate").used) == {24} and 0 < defined < 24
    assert set(rows(table, parameter="function", method="mle").used) == {defined}
    # BCa needs the estimate too, but the others only some resamples.
    for estimator, expected in (("mean", 24), ("percentile", 24), ("bca", defined)):
        assert set(rows(table, parameter="function", estimator=estimator).used) == {expected}
    lost = rows(result.diagnostics(), measure="mean_resamples_left_out").value.item()
    expected = PIVOT.sf(R * R / time_on_test(24) / 1.8).mean()
    assert abs(lost - expected) < 4 * np.sqrt(expected * (1 - expected) / (24 * 99))
    assert "fifth of a tail" not in repr(run(METHODS[:2]))


@pytest.mark.slow
def test_a_bound_has_the_tail_of_an_interval_at_twice_its_risk():
    root = jl.quantities.function(lambda p: jnp.sqrt(p["rate"].sum() - 1.1))

    def thinned(side, level):
        with pytest.warns(jl.InferenceWarning) as caught:
            run([METHODS[1] | {"side": side}], of=root, level=level)
        return [str(x.message) for x in caught if "fifth of a tail" in str(x.message)]

    assert thinned("lower", 0.9) == thinned("both", 0.8) != thinned("both", 0.9)


def test_a_model_that_is_also_the_true_one_is_traced_once(monkeypatch):
    traces, original = [], jl.Model._unwrap
    monkeypatch.setattr(jl.Model, "_unwrap", lambda self: traces.append(self) or original(self))
    run()
    assert traces == [MODEL]


@pytest.mark.slow
@pytest.mark.parametrize("name", reference("studies"))
def test_reference_cell(name):
    cell = reference("studies")[name]
    model, count = jl.Model(cell["family"], by=cell["by"]), cell["replications"]
    result = jl.study(model, cell["truth"], plan_from(cell["plan"]), "mle", count, key=1)

    def close(value, error, expected):
        return abs(value - expected[0]) <= 4 * np.hypot(error, expected[1])

    counts = result.diagnostics().set_index("measure")[["value", "mc_se"]] / count
    assert close(*counts.loc["without_mle"], cell["share_without_mle"])
    assert counts.value["not_converged"] == 0
    found = {(r.parameter, r.line, r.cause, r.estimator, r.measure): r for r in unwrap(result).rows}
    for expected in cell["parameters"]:
        label = (expected["name"], *(expected[k] and str(expected[k]) for k in ("line", "cause")))
        median = found[*label, "estimate", "median"]
        assert median.true == expected["truth"]
        assert median.value == pytest.approx(expected["median"], rel=0.03)
        for key in {"mean", "mse", "wald_coverage", "wald_length"} & set(expected):
            row = found[*label, *(key.split("_") if "_" in key else ("estimate", key))]
            assert close(row.value, row.mc_se, expected[key]), (label, key)
        # The reference gives no mean where the tail is too long for one.
        if label[:2] == ("k", "1"):
            assert found[*label, "estimate", "mean"].ruled_by_few == ("mean" not in expected)
