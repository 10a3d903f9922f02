"""Covariates of text. Under the exponential, a level's rate is its failures over its time."""

import functools
import io
import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife._model.covariates import without_text

MODEL = jl.Model("exponential", log_linear={"rate": "supplier"})
DATA = pd.DataFrame({"time": [1.0, 3, 2, 6, 7, 9], "supplier": list("AABBCC")})  # 1/2, 1/4, 1/8
TRUTH = {"rate": 1.0, "rate:supplier=A": np.log(4)}  # so B is the reference
UNITS = {"supplier": ["A"] * 10 + ["B"] * 30}


@functools.cache
def fitted():
    return jl.fit(MODEL, jl.read(DATA, covariates=["supplier"], reference={"supplier": "B"}))


def test_slopes_compare_each_level_with_the_stated_reference():
    fit = fitted()
    expected = {"rate": 1 / 4, "rate:supplier=A": np.log(2), "rate:supplier=C": -np.log(2)}
    assert {name: x.item() for name, x in fit.params.items()} == pytest.approx(expected)
    assert fit.sample.factors == {"supplier": ("B", "A", "C")}
    assert "reference is 'B'" in repr(fit) and "reference is 'B'" in repr(fit.sample)
    assert jl.read(DATA, covariates=["supplier"]).factors == {"supplier": ("A", "B", "C")}


def test_a_level_stands_wherever_a_value_does():
    fit, at = fitted(), {"supplier": "C"}
    row = fit.estimate(jl.quantities.hazard(1, covariates=at)).table().iloc[0]
    assert (row["quantity"], row["estimate"]) == ("hazard(1) at supplier=C", pytest.approx(1 / 8))
    assert fit.distribution(covariates=at).params["rate"] == pytest.approx(1 / 8)
    legend = jl.plots.survival(fit).get_legend()
    assert "supplier = C" in [text.get_text() for text in legend.get_texts()]
    future = jl.predict_failure_time(fit, age=0, covariates=at, replications=50)
    assert future.table()["supplier"].tolist() == ["C"]
    with pytest.raises(jl.InputError, match="Unknown level of supplier, 'D'"):
        fit.distribution(covariates={"supplier": "D"})


def test_one_level_can_be_fixed_and_a_regression_gets_an_index():
    sample, expected = fitted().sample, 2 * np.log(1 / 2 * 1 / 4 * 1 / 8) - 6
    held = jl.Model(
        "exponential", log_linear={"rate": "supplier"}, fixed={"rate:supplier=A": np.log(2)}
    )
    params = {"rate": 1 / 4, "rate:supplier=C": -np.log(2)}
    assert held.log_likelihood(params, sample) == pytest.approx(expected)
    own = jl.Regression(
        "exponential", lambda p, unit: {"rate": jnp.exp(p[unit["supplier"]])}, np.zeros(3)
    )
    assert own.log_likelihood(-np.log([4, 2, 8]), sample) == pytest.approx(expected)


@given(st.lists(st.sampled_from(["A", "b, c", "=1", "none", "é"]), min_size=1, max_size=6))
def test_levels_and_the_reference_survive_a_table_and_a_file(labels):
    data = {"time": np.arange(len(labels)) + 1.0, "x": labels}
    sample = jl.read(data, covariates=["x"], reference={"x": labels[0]})
    sample.to_csv(file := io.StringIO())
    for again in (jl.read(sample.table()), jl.read(io.StringIO(file.getvalue()), covariates=["x"])):
        assert again.table()["x"].tolist() == labels and again.factors["x"][0] == labels[0]


@pytest.mark.slow
def test_simulation_studies_and_design_take_the_reference_from_the_truth():
    plan = jl.plans.complete(40)
    table = jl.simulate(MODEL, TRUTH, plan, covariates=UNITS, replications=100).table()
    means = table.groupby("supplier")["time"].mean().to_dict()
    assert means == pytest.approx({"A": 1 / 4, "B": 1}, rel=0.1)
    of = jl.quantities.hazard(1, covariates={"supplier": "A"})
    study = jl.study(MODEL, TRUTH, plan, "mle", 20, covariates=UNITS, of=of)
    mean = study.table().iloc[0]
    assert abs(mean["value"] - 4 * 10 / 9) < 3 * mean["mc_se"]
    design = jl.evaluate_plan(MODEL, TRUTH, plan, covariates=UNITS, of=of)
    assert design.table()["se"].iloc[0] == pytest.approx(4 / np.sqrt(10), rel=1e-6)


def test_the_command_line(command, tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    model = "--family", "exponential", "--log-linear", "rate=supplier"
    asked = "--reference", "supplier=B", "--times", "1", "--at", "supplier=C", "--json"
    found = json.loads(command("fit", path, *model, *asked)[1])
    assert found["data"]["factors"] == {"supplier": {"levels": list("BAC"), "reference": "B"}}
    assert found["quantities"][0]["estimate"] == pytest.approx(np.exp(-1 / 8))
    truth = "--truth", "rate=1", "--truth", "rate:supplier=B=1", "--plan", "complete units=3"
    out = command("simulate", *model, *truth, "--covariate", "supplier=A,B*2")[1]
    assert sorted(pd.read_csv(io.StringIO(out))["supplier"]) == list("ABB")


@pytest.mark.parametrize(
    ("cells", "options", "term", "words"),
    [
        (["10", "2O"], {}, "x", "--reference x=LEVEL"),
        (["A", ""], {}, "x", "in every row"),
        (["A", "a"], {}, "x", "Spell them alike"),
        (["A", "B"], {"reference": {"x": "C"}}, "x", "Unknown level"),
        (["A", "B"], {"reference": {"y": "A"}}, "x", "not a covariate"),
        (["A", "A"], {}, "x", "nothing to compare"),
        ([1, 2], {"reference": {"x": 2}}, "log(x)", "is a factor"),
    ],
)
def test_a_doubtful_factor_is_refused(cells, options, term, words):
    model = jl.Model("exponential", log_linear={"rate": term})
    with pytest.raises(jl.InputError, match=words):
        jl.fit(model, jl.read({"time": [1, 2], "x": cells}, covariates=["x"], **options))


def test_arrhenius_warns_of_kelvin():
    model = jl.Model("exponential", log_linear={"rate": "arrhenius(heat)"})
    with pytest.warns(jl.InferenceWarning, match="looks like kelvin"):
        jl.fit(model, jl.read({"time": [5, 2], "heat": [358, 398]}, covariates=["heat"]))


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([1, 2, 10], ("2", "1", "10")),
        (np.array([1.0, 2.5]), ("2.5", "1")),
        (["1", "2"], ("2", "1")),
        ([True, False], ("True", "False")),
        (["a x", "a\u00a0x", "b\u00a0x"], ("a x", "b x")),
    ],
)
def test_the_slopes_of_a_truth_say_what_the_levels_are(values, levels):
    truth = {"rate": 1.0} | {f"rate:supplier={level}": 0.5 for level in levels[1:]}
    assert without_text({"supplier": values}, truth)[1] == {"supplier": levels}


def test_a_design_asks_about_a_numbered_level(command):
    words = "design --family exponential --log-linear rate=lot --truth rate=1 --truth rate:lot=2=1 "
    words += "--covariate lot=1*10,2*30 --evaluate --of hazard=1 --at lot=2 --no-check-mle --json"
    found = json.loads(command(*words.split(), "--plan", "complete units=40")[1])
    assert found["standard_errors"][0]["se"] == pytest.approx(np.e / np.sqrt(30), rel=1e-6)


def test_a_label_is_found_whatever_its_kind_of_space():
    odd = DATA.assign(
        supplier=DATA.supplier + "\u00a0Ltd", line="plant\u00a01", cause="wear\u00a0out"
    )
    model = jl.Model({"wear out": "exponential"}, log_linear={"rate": "supplier"})
    fit = jl.fit(model, jl.read(odd, covariates=["supplier"]))
    life = fit.distribution(line="plant 1", cause="wear out", covariates={"supplier": "C Ltd"})
    assert life.params["rate"] == pytest.approx(1 / 8)
