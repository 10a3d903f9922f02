"""The search for the best plan, the smallest test, their plot and their command."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._design.space import compositions, shared_out
from jaxlife._plots.design import precision
from tests.design.test_design import EXPONENTIAL, UNIT, WEIBULL, P, evaluate, exact_weibull


def best(model=WEIBULL, truth=UNIT, **options):
    return jl.optimal_plan(model, truth, **{"check_mle": False, **options})


def smallest(*arguments, **options):
    return jl.minimum_units(*arguments, check_mle=False, **options)


def every_removal(units, failures):
    rows = itertools.product(range(units - failures + 1), repeat=failures)
    return [row for row in rows if sum(row) == units - failures]


def unit_duration(removals):
    return (1 / np.cumsum(np.add(removals[::-1], 1))).sum()


def test_the_published_optimum():
    found = best(units=10, failures=5)
    assert (found.plan.removals, found.search, found.evaluated) == (
        (0, 5, 0, 0, 0),
        "exhaustive",
        126,
    )
    assert found.value == pytest.approx(0.018343, abs=5e-7)
    sizes = [np.linalg.det(exact_weibull(r)) for r in (found.plan.removals, (0, 0, 0, 0, 5))]
    assert found.efficiency == pytest.approx(np.sqrt(sizes[0] / sizes[1]))
    assert found.baseline == P.type_ii(10, 5)
    assert list(found.table()["rank"]) == ["1", "2", "3", "4", "5", "baseline"]
    assert "exhaustive search of 126 plans" in str(found)


@pytest.mark.parametrize("limit", [None, 1.2])
@pytest.mark.parametrize("criterion", ["D", "A", "quantile"])
def test_the_whole_ranking(criterion, limit):
    slope = np.array([-np.log(-np.log(0.9)), 1.0])  # of the log of B10
    measure = {"D": np.linalg.det, "A": np.trace, "quantile": lambda x: slope @ x @ slope}[
        criterion
    ]
    rows = [row for row in every_removal(10, 5) if unit_duration(row) <= (limit or np.inf)]
    values = {row: measure(np.linalg.inv(exact_weibull(row))) for row in rows}
    goal = jl.quantities.quantile(0.1) if criterion == "quantile" else criterion
    found = best(units=10, failures=5, criterion=goal, max_duration=limit, runners_up=500)
    assert [x.removals for x in (found.plan, *found.runners_up)] == sorted(values, key=values.get)
    np.testing.assert_allclose(found.table()["value"][:-1], sorted(values.values()), rtol=1e-8)


def test_all_plans_of_twenty_units_and_a_local_search_of_them():
    found, local = (best(units=20, failures=10, search=how) for how in ("auto", "local"))
    assert (found.search, found.evaluated) == ("exhaustive", 92_378)
    assert (local.search, local.plan) == ("local", found.plan)
    rows, (duration, efficiency) = compositions(10, 10), unwrap(found).tried
    baseline = np.linalg.det(exact_weibull((0,) * 9 + (10,)))
    for place in range(0, len(rows), 3001):
        assert duration[place] == pytest.approx(unit_duration(rows[place]), rel=1e-9)
        expected = np.linalg.det(exact_weibull(rows[place])) / baseline
        assert efficiency[place] ** 2 == pytest.approx(expected, rel=1e-8)


def test_a_large_search_is_no_worse_than_any_one_step_plan():
    found = best(units=100, failures=40)
    one_step = max(np.linalg.det(exact_weibull(row)) for row in 60 * np.eye(40, dtype=int))
    assert found.search == "local" and "a better one may exist" in str(found)
    assert found.value <= (1 + 1e-8) / one_step


def test_plans_that_tie_go_by_duration():
    assert best(EXPONENTIAL, {"rate": 2.0}, units=9, failures=4).plan.removals == (0, 0, 0, 5)


def test_a_composed_plan_searched_at_once_as_one_by_one():
    def build(units, removals, time):
        stop = P.last_of(P.at_failure(len(removals)), P.at_time(time))
        return (
            P.progressive_hybrid_ii(units, removals, time)
            if time < 1
            else jl.Plan(
                units,
                stop,
                P.withdraw_at_failures(P.progressive_ii(units, removals).removals[-2::-1]),
            )
        )

    options = {"runners_up": 50, "criterion": "A"}
    together = best(units=8, failures=3, time=[0.5, 1.1], plan=build, **options)
    plans = [build(8, row, time) for row in every_removal(8, 3) for time in (0.5, 1.1)]
    apart = best(plan=plans, **options)
    for name in ("value", "duration", "failures"):
        np.testing.assert_allclose(together.table()[name], apart.table()[name], rtol=1e-8)


def test_the_stop_time_within_a_budget():
    costs = {"unit": 1, "failure": 2, "time": 10}
    found = best(EXPONENTIAL, {"rate": 1}, units=40, plan="type_i", costs=costs, max_cost=100)
    time = optimize.brentq(lambda t: 40 + 80 * -np.expm1(-t) + 10 * t - 100, 0, 5)
    assert found.plan == P.type_i(
        40, math.floor(1000 * time) / 1000 if time < 1 else round(time - 0.005, 2)
    )
    assert 99 < found.cost <= 100


def test_the_cheapest_units_and_group_size():
    # 16 failures give a relative error of 1/4, whatever the units.
    options = {"units": range(10, 60), "failures": 16, "group_size": [1, 2, 4], "plan": "type_ii"}
    costs = {"unit": 1, "time": 50}
    found = best(
        EXPONENTIAL, {"rate": 1}, **options, criterion="cost", costs=costs, max_relative_se=0.25
    )
    prices = {
        (n, k): n * k + 50 / k * sum(1 / (n - i) for i in range(16))
        for n, k in itertools.product(range(16, 60), (1, 2, 4))
    }
    assert (*found.plan.units, found.plan.group_size) == min(prices, key=prices.get)
    assert found.value == pytest.approx(min(prices.values()))


@pytest.mark.parametrize("search", ["exhaustive", "local"])
def test_the_split_between_lines_is_neyman_allocation(search):
    rates = np.array([0.1, 2.0])
    found = best(
        EXPONENTIAL, {"rate": rates}, units=50, lines=2, time=1.0, criterion="A", search=search
    )
    first = min(range(1, 50), key=lambda n: (1 / (-np.expm1(-rates) * [n, 50 - n])).sum())
    assert found.plan.units == (first, 50 - first)


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_an_average_over_truths(criterion):
    rates, weights = np.array([0.2, 1.0, 5.0, 9.0]), np.array([1.0, 2.0, 1.0, 0.0])
    truths = [{"rate": rate} for rate in rates]
    found = best(EXPONENTIAL, truths, weights=weights, units=9, time=[0.5, 1], criterion=criterion)
    variances = 1 / (9 * -np.expm1(-rates))
    means = {"D": np.exp(np.log(variances) @ weights / 4), "A": variances @ weights / 4}
    assert found.value == pytest.approx(means[criterion])


def test_removals_averaged_over_truths():
    truths = [{"shape": shape, "scale": 1.0} for shape in (0.5, 2.0)]
    found = best(truth=truths, units=10, failures=5, criterion="A")
    weights = [1, (4 + 0.25) / 2]  # the variance of log scale goes as 1 / shape^2
    values = {r: np.diag(np.linalg.inv(exact_weibull(r))) @ weights for r in every_removal(10, 5)}
    assert found.plan.removals == min(values, key=values.get)
    assert found.value == pytest.approx(min(values.values()))


@pytest.mark.slow
def test_an_average_over_a_posterior():
    sample = jl.datasets.insulating_fluid_progressive()
    posterior = jl.posterior(EXPONENTIAL, sample, prior=jl.priors.Gamma(2, 2), key=0)
    found = best(EXPONENTIAL, posterior, units=6, failures=3)
    # The rate is gamma(10, 2 + time on test), and its inverse has a relative spread of 8^-0.5.
    exposure = sample.table().eval("time * count").sum()
    expected = (2 + exposure) / 9 * unit_duration((0, 0, 3))
    assert found.duration == pytest.approx(expected, rel=4 / np.sqrt(8 * 200))


def test_removals_at_times():
    found = best(EXPONENTIAL, {"rate": 1}, units=6, plan="progressive_interval times=1,2,3")
    assert (found.plan.removals, found.evaluated, found.method) == ((0, 0), 21, "quadrature")


@pytest.mark.slow
def test_a_simulated_search_reports_its_errors():
    kind = {"units": (6, 6), "failures": 3, "plan": "balanced_joint_progressive"}
    found = best(EXPONENTIAL, {"rate": [1.0, 1.0]}, **kind, runners_up=20)
    table = found.table()[:-1]
    assert (found.method, found.evaluated, len(table)) == ("simulation", 10, 10)
    for plan, (_, row) in zip((found.plan, *found.runners_up), table.iterrows(), strict=True):
        alive = 6 - np.cumsum([0, *np.add(plan.removals, 1)])
        assert abs(row.duration - (0.5 / alive).sum()) < 4 * row.duration_mc_se
        assert abs(row.value - 1 / 1.5**2) < 4 * row.value_mc_se


@given(st.floats(0.01, 0.9), st.floats(0.01, 3.0))
def test_the_smallest_type_i_test(error, time):
    found = smallest(EXPONENTIAL, {"rate": 2}, P.type_i(10, time), max_se=2 * error)
    needed = 1 / (error**2 * -np.expm1(-2 * time))
    assert math.ceil(needed * (1 - 1e-8)) <= found.units <= math.ceil(needed)


def test_the_smallest_test_keeps_its_share_of_failures():
    composed = jl.Plan(10, P.first_of(P.at_failure(2), P.at_time(1e3)))
    for plan in (P.type_ii(10, 2), composed):
        assert smallest(EXPONENTIAL, {"rate": 2}, plan, max_relative_se=0.1).units == 496

    def build(n):
        return P.progressive_ii(n, [5] + [0] * (n - 6))

    found = smallest(WEIBULL, UNIT, build, max_se=[0.2, 1])
    errors = {n: np.linalg.inv(exact_weibull(build(n).removals))[0, 0] for n in range(6, 30)}
    assert found.units == min(n for n, variance in errors.items() if variance <= 0.04)
    assert found.se["shape"] == evaluate(WEIBULL, UNIT, found.plan).se["shape"]


@pytest.mark.parametrize(
    ("plan", "options", "words"),
    [
        (lambda n: P.type_ii(n, 20), {"max_se": 0.1}, "do not reach"),
        (P.progressive_ii(5, (3, 0)), {"max_se": 0.1}, "Pass a function"),
        (P.type_i(5, 1), {}, "what precision"),
        (P.type_i(5, 1), {"max_se": [1, 2]}, "one for each"),
        ("type_i", {"max_se": 1}, "Expected a plan"),
    ],
)
def test_a_smallest_test_that_cannot_be_found(plan, options, words):
    with pytest.raises(jl.InputError, match=words):
        smallest(EXPONENTIAL, {"rate": 1}, plan, **options)


@pytest.mark.slow
def test_no_number_of_units_at_one_stress_gives_a_slope():
    model, truth = jl.Model("exponential", log_linear={"rate": "x"}), {"rate": 1, "rate:x": 1}
    with pytest.raises(jl.InputError, match="cannot tell all the parameters apart"):
        smallest(model, truth, P.complete(10), covariates={"x": 1}, max_se=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"failures": 11}, "cannot give 11"),
        ({"units": None}, "Give units"),
        ({"criterion": "E"}, "Unknown criterion"),
        ({"criterion": "cost"}, "Give costs"),
        ({"criterion": "cost", "costs": {"unit": 1}}, "must reach"),
        ({"costs": {"units": 1}}, "Did you mean 'unit'"),
        ({"max_duration": 0.1}, "nearest is .*0\\*4,5"),
        ({"of": jl.quantities.quantile([0.1, 0.2, 0.3])}, "follow from the others"),
        ({"plan": "type_i"}, "Unknown argument"),
        ({"plan": "hybrid_i"}, "no time is the best"),
        ({"plan": "binomial_progressive"}, "needs probability"),
        ({"plan": [P.type_i(5, 1)]}, "their own units"),
        ({"units": (5, 5), "lines": 2}, "only their total"),
        ({"weights": [1, 2]}, "weights needs"),
        ({"truth": []}, "number of truths"),
        ({"units": 100, "failures": 40, "search": "exhaustive"}, "too many"),
    ],
)
def test_a_search_that_cannot_be_made(options, words):
    with pytest.raises(jl.InputError, match=words):
        best(**{"units": 10, "failures": 5, **options})


@given(st.integers(0, 6), st.integers(1, 5))
def test_compositions_are_all_there(total, parts):
    assert list(map(tuple, compositions(total, parts))) == every_removal(total + parts, parts)


@given(st.integers(0, 99), st.lists(st.integers(1, 50), min_size=1, max_size=5))
def test_every_line_gets_a_unit(extra, shares):
    parts = shared_out(len(shares) + extra, shares)
    assert sum(parts) == len(shares) + extra and min(parts) >= 1


def test_the_plot_shows_the_best_plan_on_its_frontier():
    found, ax = best(units=10, failures=5, max_duration=1.2), Figure().add_subplot()
    assert precision(found, ax=ax) is ax
    past, within, frontier, baseline, star, _ = (line.get_xydata() for line in ax.lines)
    assert len(past) + len(within) == 126 and within[:, 0].max() <= 1.2 < past[:, 0].min()
    assert (np.diff(frontier, axis=0) > 0).all()
    assert np.isclose(frontier, star).all(1).any()
    np.testing.assert_allclose(baseline, [[unit_duration((0, 0, 0, 0, 5)), 1]])


DESIGN = "design --family weibull --truth shape=1 --truth scale=1 --no-check-mle".split()  # noqa: SIM905


def test_the_command_searches(command, tmp_path):
    plot, draws = tmp_path / "plans.png", tmp_path / "draws.json"
    status, out, _ = command(*DESIGN, "--units", 10, "--failures", 5, "--json", "--plot", plot)
    found = json.loads(out)
    assert (status, found["search"]) == (0, "exhaustive")
    assert found["plans"][0]["removals"] == [0, 5, 0, 0, 0] and found["baseline"]["efficiency"] == 1
    assert plot.read_bytes().startswith(b"\x89PNG")
    draws.write_text('[{"shape": 0.5}, {"shape": 2}]')
    words = ["--units", "8:10", "--time", "0.5:1.5:0.5", "--of", "quantile=0.1", "--draws", draws]
    status, out, _ = command(*DESIGN, *words)
    assert status == 0 and "search of 9 plans" in out and "over 2 truths" in out


def test_the_command_evaluates_and_scales(command):
    plan = ["--plan", "progressive_ii units=10 removals=0,5,0*3"]
    found = json.loads(command(*DESIGN, "--evaluate", *plan, "--json")[1])
    np.testing.assert_allclose(found["information"], exact_weibull((0, 5, 0, 0, 0)))
    assert [row["name"] for row in found["standard_errors"]] == ["shape", "scale"]
    words = ["--minimum-units", "--plan", "complete units=5", "--max-se", 0.1, "--json"]
    # The variance of the scale's MLE is (1 + 6 (1 - Euler's constant)^2 / pi^2) / n.
    assert json.loads(command(*DESIGN, *words)[1])["units"] == [111]


@pytest.mark.parametrize(
    "words",
    [
        "--units 10:5",
        "--units 1:2:3:4",
        "--units nan",
        "--units 10 --failures x",
        "--units 10 --failures 5 --of quantile",
        "--units 10 --failures 5 --of median",
        "--units 10 --failures 5 --plot plans.txt",
        "--units 10 --failures 5 --draws missing.json",
        "--evaluate",
        "--evaluate --plan complete --units 5",
    ],
)
def test_the_command_refuses_bad_input(command, words):
    status, out, err = command(*DESIGN, *words.split())
    assert (status, out) == (2, "") and err.startswith("jaxlife: error:")


def test_allocation_to_stresses_at_the_command_line(command):
    """Both lines have the one quantity. SciPy finds 45 and 15 units, and a variance of 0.0701."""
    words = (
        "design --family weibull --log-linear scale=stress --by shape=none --by scale=none "
        "--truth shape=2 --truth scale=50 --truth scale:stress=-2 --no-check-mle "
        "--covariate stress=1,2 --units 60 --lines 2 --time 5 --of quantile=0.1 --at stress=0"
    )
    out = command(*words.split())[1]
    assert "45" in out and "0.070" in out
    best = json.loads(command(*words.split(), "--json")[1])["plans"][0]
    assert (best["units"], best["value"]) == ([45, 15], pytest.approx(0.0701, abs=5e-5))


def test_a_design_warns_of_a_covariate_that_the_model_ignores():
    arguments = jl.Model("exponential"), {"rate": 1}, jl.plans.type_i(10, time=1)
    with pytest.warns(jl.InferenceWarning, match="does not depend on the covariate 'volts'"):
        jl.evaluate_plan(*arguments, covariates={"volts": 5}, check_mle=False)


def test_a_criterion_of_ones_own():
    """An exponential rate has the variance rate^2 / r, and the test lasts a harmonic sum."""
    failures = np.arange(1, 21)
    values = 4 / failures + 2 * np.cumsum(1 / (21 - failures)) / 2 + 0.01 * failures

    def criterion(covariance, duration, failures):
        return covariance[0, 0] + 2 * duration + 0.01 * failures

    given = {"units": 20, "plan": "type_ii", "check_mle": False}
    best = jl.optimal_plan(jl.Model("exponential"), {"rate": 2}, criterion=criterion, **given)
    assert best.plan == jl.plans.type_ii(20, values.argmin() + 1)
    assert best.value == pytest.approx(values.min(), rel=1e-7)
    for wrong in (lambda *_: -1, lambda *_: None):
        with pytest.raises(jl.InputError, match="above 0"):
            jl.optimal_plan(jl.Model("exponential"), {"rate": 2}, criterion=wrong, **given)


@pytest.mark.slow
@pytest.mark.parametrize("search", ["exhaustive", "local"])
def test_removals_at_an_untimed_failure_are_skipped(search):
    """A test ends sooner the longer its spare units stay. Only R2 and R3 can be above 0."""
    options = {"criterion": lambda _, duration, __: duration, "search": search, "replications": 400}
    kind = "progressive_ii untimed=1"
    found = best(EXPONENTIAL, {"rate": 1}, plan=kind, units=5, failures=3, **options)
    assert [x.removals for x in (found.plan, *found.runners_up)] == [
        (0, 0, 2),
        (0, 1, 1),
        (0, 2, 0),
    ]
    assert found.evaluated == 3 and found.plan.untimed == (1,)


def test_a_search_without_a_possible_plan_says_why():
    with pytest.raises(jl.InputError, match="Failure 3 must be timed"):
        best(plan="progressive_ii untimed=3", units=5, failures=3)
