"""Separate plans, untimed failures and further withdrawals, against a walk unit by unit."""

import math
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife import plans
from jaxlife._plans.text import parse_plan, plan_text
from jaxlife._sample.sample import records_of, rows_of
from tests.plans.support import (
    REMOVALS,
    assert_agree,
    pick,
    statistics_of,
    walk,
    walked,
    weibull_lives,
)
from tests.plans.test_plans import MODEL, TRUTH, assert_reads_back
from tests.simulation.test_product import LIMIT, discrepancy

UNITS, TIMES = (12, 12), [0.275, 0.55, 0.7]


def planned(number, time, line, alive, rng):
    return pick(alive, REMOVALS[number - 1], rng) if number < len(REMOVALS) else []


def progressive(stops):
    return lambda x, rng: walk(x, rng, stops, lambda *a: planned(*a, rng), clock=[0.5, 0.6])


def ceasing(lives, rng):
    spare = [24 - 9]

    def withdraw(number, time, line, alive):
        count = sum(rng.random() < 0.2 for _ in range(spare[0])) if time <= 0.2 else 0
        spare[0] -= count
        return pick(alive, count, rng)

    return walk(lives, rng, lambda time, failures: failures == 9, withdraw)


def thinned(choose):
    def run(lives, rng):
        alive, left = list(lives), []
        for number, time in enumerate(TIMES):
            left += [unit for unit in alive if unit[0] <= time]
            alive = [unit for unit in alive if unit[0] > time]
            gone = choose(number, alive, rng) if number < 2 else alive
            left += [(time, unit[1], None) for unit in gone]
            alive = [unit for unit in alive if unit not in gone]
        return left

    return run


def censored(lives, rng):
    ends = [min(rng.weibullvariate(0.8, 1.5), 0.7) for _ in lives]
    return [x if x[0] <= end else (end, x[1], None) for x, end in zip(lives, ends, strict=True)]


def own_rule(number, time, survivors, key):
    return jnp.where(time < 0.3, survivors / 8, number % 2) + jax.random.bernoulli(key, 0.3)


def ruled(lives, rng):
    def withdraw(number, time, line, alive):
        count = (len(alive) // 8 if time < 0.3 else number % 2) + (rng.random() < 0.3)
        return pick(alive, count, rng)

    return walk(lives, rng, lambda time, failures: failures == 10, withdraw)


def untimed(run, numbers, clock=()):
    """Each such failure counts at the end of its interval."""

    def coarse(lives, rng):
        left = sorted(run(lives, rng), key=lambda unit: unit[0])
        failures = [unit for unit in left if unit[2] is not None]
        hidden = [x for n, x in enumerate(failures, 1) if n in numbers]
        events = [unit[0] for unit in left if unit not in hidden] + list(clock)
        return [(min(t for t in events if t >= x[0]), *x[1:]) if x in hidden else x for x in left]

    return coarse


def apart(_, rng):
    first, second = (
        [x for x in weibull_lives(TRUTH, (12, 9), rng, size) if x[1] == line]
        for line, size in enumerate((1, 3))
    )
    left = walk(first, rng, lambda _, n: n == 6, lambda n, t, g, x: pick(x, 2 * (n < 3), rng))
    later = walk(second, rng, lambda time, _: time == 0.4, clock=[0.4])
    return left + [(0.2 if time <= 0.2 else 0.4, line, cause) for time, line, cause in later]


CASES = {
    "generalized_progressive_hybrid_ii": (
        plans.generalized_progressive_hybrid_ii(UNITS, REMOVALS, 0.5, 0.6),
        progressive(lambda time, n: time >= 0.6 or (time >= 0.5 and n >= 9)),
    ),
    "unified_progressive_hybrid": (
        plans.unified_progressive_hybrid(UNITS, REMOVALS, 8, 0.5, 0.6),
        progressive(lambda time, n: n >= 8 and (time >= 0.6 or (time >= 0.5 and n >= 9))),
    ),
    "binomial until": (plans.binomial_progressive(UNITS, 9, 0.2, time=0.2), ceasing),
    "shares": (
        plans.progressive_i(UNITS, TIMES, shares=[0.3, 0.5]),
        thinned(lambda j, x, rng: pick(x, math.floor((3, 5)[j] * len(x) / 10), rng)),
    ),
    "probabilities": (
        plans.progressive_i(UNITS, TIMES, probabilities=0.25),
        thinned(lambda j, alive, rng: [x for x in alive if rng.random() < 0.25]),
    ),
    "random": (plans.random_censoring(UNITS, "weibull", [1.5, 0.8], time=0.7), censored),
    "own": (jl.Plan(UNITS, plans.at_failure(10), plans.withdraw_by(own_rule)), ruled),
    "untimed": (
        plans.progressive_hybrid_i(UNITS, REMOVALS, 0.5, untimed=(2, 4, 5, 8)),
        untimed(progressive(lambda time, n: n == 9 or time >= 0.5), (2, 4, 5, 8), [0.5]),
    ),
    "untimed at times": (
        plans.progressive_i(UNITS, TIMES, [4, 3], untimed=(1, 2, 5, 6, 7, 12)),
        untimed(thinned(lambda j, x, rng: pick(x, (4, 3)[j], rng)), (1, 2, 5, 6, 7, 12), TIMES),
    ),
    "separate": (
        plans.separate(
            plans.progressive_ii(12, [2, 2, 0, 0, 0, 2]),
            plans.progressive_interval(9, [0.2, 0.4], [0], group_size=3),
        ),
        apart,
    ),
}
QUICK = ("own", "untimed", "separate")
every_case = pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)


def by_hand(name, count=4000):
    rng = random.Random(5)
    return walked([CASES[name][1](weibull_lives(TRUTH, UNITS, rng), rng) for _ in range(count)])


@every_case
def test_simulation_agrees_with_the_walk(name):
    batch = jl.simulate(MODEL, TRUTH, CASES[name][0], key=2, replications=10_000)
    assert_agree(statistics_of(batch), by_hand(name))
    assert_reads_back(batch)


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_so_it_does_for_units_with_covariates(name):
    plan, model = CASES[name][0], jl.Model("weibull", log_linear={"scale": "x"})
    covariates = {"x": np.arange(sum(plan.units))}
    batch = jl.simulate(
        model, TRUTH | {"scale:x": 0}, plan, replications=10_000, covariates=covariates
    )
    assert_agree(statistics_of(batch), by_hand(name))
    assert sorted(batch[0].table().x) == list(covariates["x"])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_censoring_complete_data_agrees_with_the_walk(name):
    plan = CASES[name][0]
    units = np.multiply(plan.units, plan.group_size)
    whole = jl.simulate(MODEL, TRUTH, plans.complete(units), replications=500)
    seen = [plan.censor(sample, key) for key, sample in enumerate(whole)]
    assert_agree(statistics_of(seen), by_hand(name))
    for sample in seen[:30]:
        jl.read(sample.table(), plan=plan)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_score_has_mean_zero_and_the_information_as_covariance(name):
    model = jl.Model("weibull_rate", by={"shape": "line"})
    truth = {"shape": [1.5, 1], "rate": [[0.6, 0.9], [0.5, 0.4]]}
    batch = jl.simulate(model, truth, CASES[name][0], key=4, replications=8192)
    assert discrepancy(model, truth, rows_of(batch)) < LIMIT


SEPARATE = plans.separate(plans.progressive_ii(20, "3*4,0*4"), plans.type_ii(10, 5, group_size=3))


@pytest.mark.slow
def test_each_line_has_its_own_plan():
    """After m failures an exponential rate's estimate has the mean m / (m - 1) of the truth."""
    model, truth = jl.Model("exponential"), {"rate": [[1], [3]]}
    means = jl.study(model, truth, SEPARATE, replications=20_000).table().query("measure == 'mean'")
    assert (abs(means.value - [8 / 7, 3 * 5 / 4]) < 4 * means.mc_se).all()
    sample = jl.simulate(model, truth, SEPARATE)
    table = sample.table()
    exposure = (table.time * table["count"]).groupby(table.line).sum() * [1, 3]
    fit = jl.fit(model, jl.read(table, plan=plan_text(SEPARATE)))
    np.testing.assert_allclose(fit.params["rate"].ravel(), [8, 5] / exposure, rtol=1e-10)
    last = jl.kaplan_meier(sample).table().groupby("line").at_risk.first()
    assert last.tolist() == [20, 30]


def test_double_censoring():
    plan = plans.type_ii(10, 7, untimed=(1, 2))
    table = jl.simulate(jl.Model("exponential"), {"rate": 1}, plan).table().query("status == 1")
    unseen, timed = table[table.time_upper.notna()], table[table.time_upper.isna()]
    assert unseen[["time", "time_upper", "count"]].to_numpy().tolist() == [[0, timed.time.min(), 2]]
    assert len(timed) == 5


@given(st.sets(st.integers(1, 11), min_size=1), st.integers(0, 99))
def test_an_untimed_failure_lies_between_its_timed_neighbours(numbers, seed):
    times = np.sort(np.random.default_rng(seed).exponential(size=14))
    plan = plans.type_ii(14, 12, untimed=sorted(numbers))
    seen = plan.censor(jl.read({"time": times}))
    rows, timed = records_of(seen), [0.0, *np.delete(times[:12], [n - 1 for n in numbers])]
    for lower, upper, count in zip(
        *(x[rows.is_interval()] for x in (rows.time, rows.upper, rows.count)), strict=True
    ):
        assert timed.index(upper) == timed.index(lower) + 1
        assert count == ((lower < times) & (times < upper)).sum()
    assert rows.count[rows.is_interval()].sum() == len(numbers)
    jl.read(seen.table(), plan=plan)


@pytest.mark.parametrize("name", [name for name in CASES if name != "own"])
def test_text_states_each(name):
    assert parse_plan(plan_text(CASES[name][0])) == CASES[name][0]


def test_a_study_file_states_separate_plans():
    first = {"plan": "progressive_ii", "units": 20, "removals": "3*4,0*4"}
    entry = {"plan": "separate", "plans": [first, "type_ii units=10 failures=5 group_size=3"]}
    found, expected = (
        jl.study(jl.Model("exponential"), {"rate": 1}, plan, replications=50).table()
        for plan in (entry, SEPARATE)
    )
    assert found.equals(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plans.separate(plans.complete((3, 3)), SEPARATE), "Plan 1 has 2 lines"),
        (lambda: parse_plan("complete; complete", [5]), "2 separate plans"),
        (lambda: plans.type_ii(9, 5, untimed=[5]), "may stop there"),
        (lambda: plans.type_ii(9, 5, untimed=[6]), "never sees failure 6"),
        (lambda: plans.complete(9, untimed=[9]), "may end there"),
        (lambda: plans.complete(9, untimed=[1] * 1001 + [2]), "number of untimed failures"),
        (lambda: plans.progressive_ii(9, "0,2,0,3", untimed=[2]), "withdraws units there"),
        (lambda: plans.binomial_progressive(9, 4, 0.1, untimed=[1]), "withdraws units there"),
        (lambda: jl.Plan(9, None, plans.withdraw_by(own_rule), untimed=[1]), "must be timed"),
        (lambda: plans.progressive_i(9, TIMES), "one of removals, shares"),
        (lambda: plans.progressive_i(9, TIMES, shares=[0.1]), "3 times and 1 shares"),
        (lambda: plans.progressive_i(9, TIMES, probabilities=1.5), "from 0 to 1"),
        (lambda: plans.progressive_i(9, [], shares=0.1), "times is empty"),
        (lambda: plans.random_censoring(9, "weibull", [1, [2]]), "scale must be a finite"),
        (lambda: plans.random_censoring(9, "weibull", 2), "shape, scale"),
        (lambda: plans.random_censoring(9, "exponential", {"rate": 2}), "a list of"),
        (lambda: plans.withdraw_at_random("exponential", rate=-1), "rate of the censoring"),
        (lambda: plans.withdraw_by(lambda n: 1), "number, time, survivors, key"),
        (lambda: plans.withdraw_by(lambda n, t, s, k: 1 if t > 1 else 0), "jnp.where"),
    ],
)
def test_an_impossible_plan_is_refused(make, message):
    with pytest.raises(jl.InputError, match=message):
        make()


def test_a_rule_that_gives_no_number_is_refused():
    plan = jl.Plan(9, None, plans.withdraw_by(lambda n, time, s, k: jnp.log(3.0 - n)))
    with pytest.raises(jl.InputError, match="withdrawal rule"):
        jl.simulate(jl.Model("exponential"), {"rate": 1}, plan)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ("type_ii failures=3 untimed=2; type_i time=3", "Line 1.*time_upper in the data are: 1"),
        ("type_ii failures=3; type_i time=3", "Line 1.*sees failures at once"),
        ("type_ii failures=3 untimed=1; type_i time=2", "Line 2.*stops at time 2"),
        ("type_ii failures=3 untimed=1; progressive_i times=1,3 shares=0.5", "withdraws 1"),
    ],
)
def test_a_stated_plan_is_checked_line_by_line(stated, message):
    table = {
        "line": [1, 1, 1, 1, 2, 2],
        "time": [0, 1, 2, 2, 1.5, 3],
        "time_upper": [1, *[np.nan] * 5],
        "status": [1, 1, 1, 0, 1, 0],
    }
    jl.read(table, plan="type_ii failures=3 untimed=1; type_i time=3")
    with pytest.raises(jl.InputError, match=message):
        jl.read(table, plan=stated)
