"""A true value goes to the line and cause that it is meant for, or there is a warning."""

import functools
import io
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._studies.grid import build_grid
from tests.support import one, with_warnings

pytestmark = pytest.mark.filterwarnings("error::jaxlife.InferenceWarning")
EXPONENTIAL = jl.Model("exponential")
UNSORTED = {"wear": "weibull", "surge": "loglogistic"}
BY_LINE = jl.Model({"old": "exponential", "new": "rayleigh"}, by={"family": "line"})
# Failures over time on test, in a sample whose lines and causes are not in sorted order.
RATES = {
    "rate[Z,wear]": 3 / 10,
    "rate[Z,surge]": 1 / 10,
    "rate[A,wear]": 1 / 4,
    "rate[A,surge]": 2 / 4,
}


def values(model, truth, units=(5,), causes=None):
    layout, found = unwrap(model).true_values(truth, units, causes)
    return dict(zip(map(str, layout.labels), found.tolist(), strict=True))


@functools.cache
def fitted():
    rows = {
        "time": [1, 2, 3, 4, 0.5, 1.5, 2],
        "line": list("ZZZZAAA"),
        "cause": ["wear", "wear", "wear", "surge", "wear", "surge", "surge"],
    }
    return jl.fit(EXPONENTIAL, jl.read(rows, lines=["Z", "A"], causes=["wear", "surge"]))


@pytest.mark.parametrize(
    "truth",
    [
        {"shape": {"wear": 4, "surge": 1}, "scale": {"surge": 5, "wear": 2}},
        {"wear": {"shape": 4, "scale": 2}, "surge": {"shape": 1, "scale": 5}},
        {"shape[wear]": 4, "shape[surge]": 1, "scale[1, wear]": 2, "scale": {"surge": 5}},
    ],
)
@pytest.mark.parametrize("causes", [None, ["wear", "surge"], ["surge", "wear"]])
@pytest.mark.parametrize("family", [UNSORTED, "weibull"])
def test_a_truth_may_be_keyed_by_label(truth, causes, family):
    expected = {"shape[1,wear]": 4, "shape[1,surge]": 1, "scale[1,wear]": 2, "scale[1,surge]": 5}
    assert values(jl.Model(family), truth, causes=causes) == expected


def test_keys_may_name_lines_or_causes_or_both():
    nested = {"rate": {"A": {"wear": 1 / 4, "surge": 2 / 4}, "Z": {"wear": 0.3, "surge": 0.1}}}
    assert values(EXPONENTIAL, nested, (5, 6)) == values(EXPONENTIAL, RATES, (5, 5)) == RATES
    assert values(EXPONENTIAL, {"rate": {"B": 2, "A": 1}}, (5, 5)) == {
        "rate[A,1]": 1,
        "rate[B,1]": 2,
    }
    shared = values(EXPONENTIAL, {"rate": {"y": 2, "x": 1}}, (5, 5), ["y", "x"])
    assert shared == {"rate[1,y]": 2, "rate[1,x]": 1, "rate[2,y]": 2, "rate[2,x]": 1}


@pytest.mark.parametrize(
    ("model", "truth", "units", "causes", "message"),
    [
        (EXPONENTIAL, {"rate": {"wera": 1}}, (5,), ["wear"], "Did you mean 'wear'"),
        (EXPONENTIAL, {"rate": {"a": 1}}, (5,), ["a", "b"], r"true rate\[1,b\]"),
        (EXPONENTIAL, {"a": {"rat": 1}}, (5,), ["a"], "Did you mean 'rate'"),
        (EXPONENTIAL, {"rate": 1, "rate[a]": 2}, (5,), None, "with labels and without"),
        (EXPONENTIAL, {"rate": {"a": 1}, "rate[a]": 2}, (5,), None, "twice"),
        (EXPONENTIAL, {"rate": {"a": [1, 2]}}, (5,), None, "finite number"),
        (EXPONENTIAL, {"rate": {"a": 1, "b": 2, "c": 3}}, (5, 5), None, "the plan has 2"),
        (EXPONENTIAL, {"rate": 1}, (5,), ["a", "a"], "a label twice"),
        (jl.Model("exponential", by={"rate": "none"}), RATES, (5, 5), None, "several values"),
    ],
)
def test_keys_that_do_not_fit_are_refused(model, truth, units, causes, message):
    with pytest.raises(jl.InputError, match=message):
        values(model, truth, units, causes)


def test_a_truth_beside_an_unsorted_dict_is_not_swapped_in_silence():
    """Arrays are in sorted order, which a program may rely on. So it needs a warning."""
    model, truth = jl.Model(UNSORTED), {"shape": [4, 1], "scale": [1, 5]}
    assert with_warnings(lambda: jl.simulate(model, truth, jl.plans.complete(10)))[1]


@pytest.mark.parametrize(
    ("model", "truth", "units", "causes", "doubtful"),
    [
        (jl.Model(UNSORTED), {"shape": [4, 1], "scale": 1}, (5,), None, True),
        (jl.Model(UNSORTED), {"shape": [4, 1], "scale": 1}, (5,), ["wear", "surge"], False),
        (jl.Model(UNSORTED), {"shape": [[4, 4], [1, 1]], "scale": 1}, (5, 6), None, False),
        (
            jl.Model(dict(sorted(UNSORTED.items()))),
            {"shape": [4, 1], "scale": 1},
            (5,),
            None,
            False,
        ),
        (jl.Model("weibull"), {"shape": {"b": 4, "a": 1}, "scale": [1, 2]}, (5,), None, True),
        (
            jl.Model(UNSORTED, fixed={"shape": [4, np.nan]}),
            {"shape": 4, "scale": 1},
            (5,),
            None,
            True,
        ),
        (BY_LINE, {"rate": [1, 2]}, (5, 5), None, True),
        (BY_LINE, {"rate": 1}, (5, 6), None, True),
        (BY_LINE, {"rate": {"old": 1, "new": 2}}, (5, 5), None, False),
    ],
)
def test_there_is_a_warning_just_where_the_order_matters(model, truth, units, causes, doubtful):
    said = with_warnings(lambda: values(model, truth, units, causes))[1]
    assert ["in the order of" in text for text in said] == [True] * doubtful


@pytest.mark.parametrize("causes", [None, ["surge", "wear"]])
@pytest.mark.parametrize(
    "model",
    [
        EXPONENTIAL,
        jl.Model({"surge": "exponential", "wear": "exponential"}),
        jl.Model({"A": "exponential", "Z": "exponential"}, by={"family": "line"}),
    ],
)
def test_a_fit_carries_its_labels(model, causes):
    assert values(model, fitted(), (5, 6), causes) == pytest.approx(RATES)


@pytest.mark.slow
def test_a_fit_is_a_truth_for_every_method():
    plan, totals = jl.plans.type_i((10, 20), time=1), np.array([0.4, 0.75])
    sample = jl.simulate(EXPONENTIAL, fitted(), plan, causes=2)
    assert (sample.lines, sample.causes) == (("Z", "A"), ("wear", "surge"))
    expected = jl.evaluate_plan(EXPONENTIAL, fitted(), plan, check_mle=False)
    assert expected.failures == pytest.approx(-np.expm1(-totals) @ [10, 20])
    with warnings.catch_warnings(action="ignore"):
        (cell,) = unwrap(jl.study(EXPONENTIAL, fitted(), plan, replications=8)).outline.cells
    assert dict(zip(map(str, cell.labels), cell.true, strict=True)) == pytest.approx(RATES)


def test_a_posterior_stands_for_its_medians_and_its_estimates_follow_their_labels():
    post, counts = jl.posterior(EXPONENTIAL, fitted().sample, "gamma(1,1)"), [3, 1, 1, 2]
    laws = stats.gamma(np.add(counts, 1), scale=1 / np.array([11, 11, 5, 5]))
    medians = dict(zip(RATES, laws.median(), strict=True))
    assert values(EXPONENTIAL, post, (5, 5)) == pytest.approx(medians)
    found = values(EXPONENTIAL, post.mean(), (5, 5), ["surge", "wear"])
    assert [found["rate[1,wear]"], found["rate[1,surge]"]] == pytest.approx(laws.mean()[:2])


def test_a_fit_under_other_labels_or_lines_is_questioned():
    with pytest.warns(jl.InferenceWarning, match=r"taken to be \['x', 'y'\]"):
        assert values(EXPONENTIAL, fitted(), (5, 5), ["x", "y"])["rate[Z,x]"] == pytest.approx(0.3)
    with pytest.warns(jl.InferenceWarning, match="takes causes by position"):
        values(jl.Model(["exponential", "rayleigh"]), fitted(), (5, 5), ["surge", "wear"])
    with pytest.raises(jl.InputError, match="but the plan has 3"):
        values(EXPONENTIAL, fitted(), (5, 5, 5))
    with pytest.raises(jl.InputError, match="same labels in the same order"):
        plans = [jl.plans.complete((5, 5))]
        jl.optimal_plan(EXPONENTIAL, [fitted(), dict(sorted(RATES.items()))], plan=plans)


def test_a_fit_without_an_estimate_is_no_truth():
    with warnings.catch_warnings(action="ignore"):
        fit = jl.fit(EXPONENTIAL, jl.read({"time": [1], "status": [0]}))
    with pytest.raises(jl.NoMLEError, match="A truth needs a fit that converged"):
        values(EXPONENTIAL, fit)


def test_a_quantity_may_name_or_number_the_lines_of_a_result():
    def se(line):
        of, plan = jl.quantities.hazard(1, line=line), jl.plans.complete((16, 25))
        return one(jl.evaluate_plan(EXPONENTIAL, fitted(), plan, of=of, check_mle=False).se)

    assert se("A") == pytest.approx(0.75 / 5)
    with pytest.warns(jl.InferenceWarning, match=r"count the lines \['Z', 'A'\] from 1"):
        assert se(1) == pytest.approx(0.4 / 4)


def test_a_factor_keeps_the_reference_of_a_fit():
    """A regression sees only the index of a level."""
    model = jl.Regression("exponential", lambda p, x: {"rate": jnp.exp(p[x["kind"]])}, [0.0, 0.0])
    rows = {"time": [1e-3, 1e3], "kind": ["a", "b"]}
    fit = jl.fit(model, jl.read(rows, covariates=["kind"], reference={"kind": "b"}))
    table = jl.simulate(model, fit, jl.plans.complete(2), covariates={"kind": ["a", "b"]}).table()
    assert table.sort_values("time").kind.tolist() == ["a", "b"]
    with pytest.raises(jl.InputError, match="Unknown level of kind, 'c'"):
        jl.simulate(model, fit, jl.plans.complete(2), covariates={"kind": ["a", "c"]})


def test_the_command_line_takes_labels(command):
    words = "simulate --family exponential --truth rate[wear]=1e9 --truth rate[surge]=1e-9 --plan"
    sample = jl.read(io.StringIO(command(*words.split(), "complete units=10")[1]))
    assert dict(zip(sample.causes, sample.failures[0], strict=True)) == {"surge": 0, "wear": 10}


@pytest.mark.slow
def test_a_posterior_keeps_its_order_of_causes():
    rng = np.random.default_rng(1)
    wear, surge = rng.weibull(4, 400), stats.fisk(1.0, scale=5).rvs(400, random_state=rng)
    rows = {"time": np.minimum(wear, surge), "cause": np.where(wear < surge, "wear", "surge")}
    model, sample = jl.Model(UNSORTED), jl.read(rows, causes=["wear", "surge"])
    post, plans = jl.posterior(model, sample, "gamma(1,0.1)"), [jl.plans.type_i(100, time=1.3)]
    best = jl.optimal_plan(model, post, plan=plans, check_mle=False)
    assert best.failures == pytest.approx(95.2, abs=1.5)


def test_families_by_line_with_named_causes():
    arguments = BY_LINE, {"rate": [[1, 2], [1, 2]]}, jl.plans.type_i((10, 10), time=1)
    found = jl.evaluate_plan(*arguments, causes=["a", "b"], check_mle=False)
    assert found.failures == pytest.approx(-20 * np.expm1(-3))


@pytest.mark.slow
def test_an_approximation_stands_for_its_means():
    """Was an AttributeError. Under log_flat, Lindley's mean of a rate is its MLE."""
    found = jl.posterior(EXPONENTIAL, fitted().sample, "log_flat", approximation="lindley")
    with warnings.catch_warnings(action="ignore"):
        assert values(EXPONENTIAL, found, (5, 5), ["surge", "wear"]) == pytest.approx(RATES)
        plans = [jl.plans.type_i((10, 20), time=1)]
        best = jl.optimal_plan(EXPONENTIAL, found, plan=plans, check_mle=False)
    assert best.failures == pytest.approx(-np.expm1([-0.4, -0.75]) @ [10, 20])


@pytest.mark.slow
@pytest.mark.parametrize("first", [1, 30])
@pytest.mark.parametrize("told_apart_by", ["covariates", "the true model"])
def test_a_study_questions_the_order_of_components_that_its_fits_will_have(told_apart_by, first):
    """The other rate is 5. At x = 0, which is far from the data, the order is the other one."""
    family, truth = "mixture(exponential, exponential)", {"rate_1": first, "rate_2": 5}
    model, covariates = jl.Model(family), None
    true_model = jl.Model(family, fixed={"rate_2": 5})
    if told_apart_by == "covariates":
        model = true_model = jl.Model(family, log_linear={"rate_1": "x", "rate_2": "x"})
        covariates = {"x": np.repeat([9.0, 11.0], 10)}
        truth |= {"rate_1": 25 / first, "rate_1:x": np.log(first / 5) / 5, "rate_2:x": 0}
    given = model, true_model, truth | {"weight": 0.7}, jl.plans.complete(20), "mle"
    options = {"of": None, "level": 0.95, "key": 0, "causes": None, "covariates": covariates}
    _, notes = with_warnings(lambda: build_grid(*given, **options))
    assert ["Exchange them" in note for note in notes] == [True] * (first < 5)
