"""Plans: what they simulate, what they refuse, and their text."""

import contextlib
import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife import plans
from jaxlife._base.wrapper import unwrap
from jaxlife._plans.named import NAMED
from jaxlife._plans.removals import as_removals, removals_text
from jaxlife._plans.text import parse_plan, plan_text
from jaxlife._plans.verify import with_plan
from tests.plans.support import (
    assert_agree,
    pick,
    plan_specs,
    statistics_of,
    walk,
    walked,
    weibull_lives,
)
from tests.support import plan_from, reference

TRUTH = reference("plans")["truth"]
MODEL = jl.Model("weibull")
SPECS = plan_specs()


def assert_reads_back(batch, count=20):
    """Every sample passes its own plan's check, and some are read back from their tables."""
    for index in range(count):
        sample = batch[index]
        again = jl.read(sample.table(), plan=batch.plan, covariates=sample.covariates)
        assert again.table().equals(sample.table())
        with_plan(batch[count + index], batch.plan)


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("plans")["plans"], ids=lambda row: row["plan"]["plan"])
def test_simulation_agrees_with_the_reference(row):
    batch = jl.simulate(MODEL, TRUTH, plan_from(row["plan"]), key=1, replications=20_000)
    assert_agree(statistics_of(batch), {k: v for k, v in row.items() if k != "plan"})
    assert_reads_back(batch, 5)


def binomial(lives, rng):
    spare = [24 - 9]

    def withdraw(number, time, line, alive):
        count = sum(rng.random() < 0.2 for _ in range(spare[0]))
        spare[0] -= count
        return pick(alive, count, rng)

    return walk(lives, rng, lambda time, failures: failures == 9, withdraw)


def balanced(lives, rng):
    removals = [*SPECS["balanced_joint_progressive"]["removals"], 0]

    def withdraw(number, time, line, alive):
        same, other = ([u for u in alive if (u[1] == line) == side] for side in (True, False))
        return pick(same, removals[number - 1], rng) + pick(other, removals[number - 1] + 1, rng)

    return walk(lives, rng, lambda time, failures: failures == 9, withdraw)


def inspected(lives, rng):
    times = [0.275, 0.55, 0.7]
    left = walk(lives, rng, lambda time, _: time == 0.7, timed=zip(times, [4, 3, 0], strict=True))
    return [(min(t for t in times if t >= time), line, cause) for time, line, cause in left]


def adaptive(lives, rng):
    """Withdraws until time 0.3, and stops at time 0.5 or failure 8, but at failure 12 at most."""

    def withdraw(number, time, line, alive):
        return pick(alive, [2, 0, 3, 1][number - 1], rng) if number <= 4 and time <= 0.3 else []

    def stops(time, failures):
        return failures == 12 or (time >= 0.5 and failures >= 8)

    return walk(lives, rng, stops, withdraw, clock=[0.5])


def timed(lives, rng):
    """Its withdrawals often leave too few units for the failure that it waits for."""
    return walk(lives, rng, lambda _, failures: failures == 11, timed=[(0.2, 5), (0.4, 9)])


ADAPTIVE = jl.Plan(
    (12, 12),
    plans.first_of(plans.at_failure(12), plans.last_of(plans.at_time(0.5), plans.at_failure(8))),
    plans.withdraw_at_failures([2, 0, 3, 1], until=0.3),
)
TIMED = jl.Plan((12, 12), plans.at_failure(11), plans.withdraw_at_times([0.2, 0.4], [5, 9]))
WALKS = {
    "complete": (plan_from(SPECS["complete"]), lambda x, rng: walk(x, rng, lambda *_: False)),
    "binomial": (plan_from(SPECS["binomial_progressive"]), binomial),
    "balanced": (plan_from(SPECS["balanced_joint_progressive"]), balanced),
    "interval": (plan_from(SPECS["progressive_interval"]), inspected),
    "composed at failures": (ADAPTIVE, adaptive),
    "composed at times": (TIMED, timed),
    "few failures of many groups": (
        plans.type_ii((18, 3), 2, group_size=2),
        lambda lives, rng: walk(lives, rng, lambda _, failures: failures == 2),
    ),
}


def by_hand(name, factors=None, count=4000):
    (plan, run), rng = WALKS[name], random.Random(5)
    lives = (weibull_lives(TRUTH, plan.units, rng, plan.group_size, factors) for _ in range(count))
    return walked([run(units, rng) for units in lives])


@pytest.mark.parametrize("name", WALKS)
def test_simulation_agrees_with_a_walk_unit_by_unit(name):
    batch = jl.simulate(MODEL, TRUTH, WALKS[name][0], key=2, replications=10_000)
    assert_agree(statistics_of(batch), by_hand(name))
    assert_reads_back(batch)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(WALKS)[1:6])
def test_simulation_with_covariates_agrees_with_the_walk(name):
    stress = np.tile([0.5, 1, 3], 8)
    model = jl.Model("weibull", log_linear={"scale": "log(stress)"})
    truth = {**TRUTH, "scale:log(stress)": -1}
    batch = jl.simulate(
        model, truth, WALKS[name][0], key=3, replications=10_000, covariates={"stress": stress}
    )
    assert_agree(statistics_of(batch), by_hand(name, list(1 / stress)))
    assert_reads_back(batch)
    per_level = batch[0].table().groupby("stress")["count"].sum()
    assert per_level.to_dict() == {0.5: 8, 1: 8, 3: 8}


@pytest.mark.slow
@pytest.mark.parametrize("name", WALKS)
def test_censor_agrees_with_the_walk(name):
    plan = WALKS[name][0]
    whole = plans.complete([n * plan.group_size for n in plan.units])
    batch = jl.simulate(MODEL, TRUTH, whole, key=4, replications=1500)
    censored = [plan.censor(sample, key) for key, sample in enumerate(batch)]
    assert_agree(statistics_of(censored), by_hand(name))


@pytest.mark.parametrize(("probability", "first"), [(0, 0), (1, 15)])
def test_binomial_removals_at_the_ends_of_their_range(probability, first):
    plan = plans.binomial_progressive((12, 12), 9, probability)
    table = jl.simulate(MODEL, TRUTH, plan).table()
    assert table["count"][(table.time == table.time.min()) & (table.status == 0)].sum() == first
    assert jl.read(table, plan=plan).failures.sum() == 9


def test_every_named_plan_is_exported_and_exercised():
    assert [name for name in NAMED if name in SPECS] == list(SPECS)
    assert all(getattr(plans, name) is build for name, build in NAMED.items())


def test_a_plan_prints_its_rule():
    assert str(plans.progressive_hybrid_ii(10, "2,0*3,3", 1.5, group_size=2)) == (
        "progressive_hybrid_ii: Put 10 groups of 2 on test; a group leaves at its first failure; "
        "at failures 1 to 4, withdraw 2,0*3 survivors at random; stop at the last of failure 5 and "
        "time 1.5."
    )
    assert str(ADAPTIVE).endswith(
        "but none after time 0.3; stop at the first of failure 12 and (the last of time 0.5 and "
        "failure 8)."
    )
    assert len({str(plan_from(spec)).split(": ")[1] for spec in SPECS.values()}) == len(SPECS)


def test_a_named_plan_is_its_composition():
    composed = jl.Plan(10, plans.at_failure(3), plans.withdraw_at_failures([2, 1]))
    assert composed == plans.progressive_ii(10, [2, 1, 4])
    assert composed.removals == (2, 1, 4)
    assert plans.type_ii(10, 3).removals == (0, 0, 7)
    assert plans.binomial_progressive(10, 3, 0.5).removals == ()
    assert plans.type_ii(10**12, 10**11).removals == ()
    assert jl.Plan(10, plans.at_failure(9), plans.withdraw_at_failures([4])).removals == (4,)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: plans.type_i(0, 1), "units must be a whole number"),
        (lambda: plans.type_i({1: 5, 2: 6}, 1), "units must be a finite number"),
        (lambda: plans.type_i(b"12", 1), "units must be a finite number"),
        (lambda: plans.type_i(5, np.nan), "time must be a finite number"),
        (lambda: plans.type_ii(5, 6), "only 5 units"),
        (lambda: plans.type_ii(5, 2.5), "whole number"),
        (lambda: plans.complete(5, group_size=0), "group_size"),
        (lambda: plans.generalized_hybrid_i(9, 5, 4, 1), "must not exceed"),
        (lambda: plans.generalized_hybrid_ii(9, 4, 2, 1), "must not come before"),
        (lambda: plans.progressive_ii(10, [2, 1]), "make 5 units, but the plan has 10"),
        (lambda: plans.progressive_ii(3, [-1, 2]), "Each of removals"),
        (lambda: plans.progressive_ii(5, {2, 1}), "must be a sequence"),
        (lambda: plans.binomial_progressive(9, 3, 1.5), "from 0 to 1"),
        (lambda: plans.balanced_joint_progressive((5, 6), [1]), "equal size"),
        (lambda: plans.balanced_joint_progressive((5, 5), [2, 1]), "leaves none"),
        (lambda: plans.progressive_i(9, [2, 1], [1]), "must increase"),
        (lambda: plans.progressive_i(9, [1, 2], [1, 1]), "each time but the last"),
        (lambda: plans.progressive_i(9, [], []), "each time but the last"),
        (lambda: jl.Plan(9, 3), "not a stopping rule"),
        (lambda: jl.Plan(9, None, [1]), "not a withdrawal rule"),
        (lambda: jl.Plan(9, plans.at_failure(2), inspections=[1]), "must stop at the time"),
        (lambda: plans.first_of(), "at least one"),
    ],
)
def test_an_impossible_plan_is_refused(build, words):
    with pytest.raises(jl.InputError, match=words):
        build()


@pytest.mark.parametrize(
    "plan",
    [
        plans.type_i(10**11, 1),
        plans.binomial_progressive(10**11, 3, 0.5),
        plans.progressive_ii((10**11, 2), [10**11, 0]),
        plans.progressive_interval(10**6, range(1, 5001), "0*4999"),
    ],
    ids=lambda plan: unwrap(plan)[0],
)
def test_a_test_too_large_to_simulate_is_refused(plan):
    with pytest.raises(jl.InputError, match="limit"):
        jl.simulate(jl.Model("exponential"), {"rate": 1}, plan)


@pytest.mark.parametrize(
    ("text", "removals"),
    [
        ("2,2,0*11", (2, 2, *[0] * 11)),
        ("(1*11,7)", (*[1] * 11, 7)),
        ("(4(9),0(15))", (*[4] * 9, *[0] * 15)),
        (" [ 3 * 2 , 1 ( 2 ) ] ", (3, 3, 1, 1)),
        ("4(2)", (4, 4)),
    ],
)
def test_removals_in_the_notations_of_the_papers(text, removals):
    assert as_removals(text) == removals


@given(st.lists(st.sampled_from([0, 0, 0, 1, 12]), max_size=30))
def test_removals_read_back_from_their_text(removals):
    assert as_removals(removals_text(removals)) == tuple(removals)


@pytest.mark.parametrize("name", SPECS)
def test_a_plan_reads_back_from_its_text(name):
    plan = plan_from(plan_specs(early=1 / 3)[name])
    again = parse_plan(plan_text(plan))
    assert (again, str(again)) == (plan, str(plan))


def test_a_huge_run_allocates_nothing():
    tracemalloc.start()
    try:
        with pytest.raises(jl.InputError, match="limit"):
            parse_plan("progressive_ii units=5 removals=0*99999999999")
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


PIECES = [*"0123,,*()[] =-.\n", "12", "1e400", "nan", "inf", "9" * 30, "٣", "²", "__import__('os')"]
VALUES = st.lists(st.sampled_from(PIECES), max_size=6).map("".join) | st.text(max_size=8)


@settings(max_examples=300)
@given(VALUES)
def test_any_text_is_removals_or_an_input_error(text):
    with contextlib.suppress(jl.InputError):
        assert all(type(value) is int and value >= 0 for value in as_removals(text))


@settings(max_examples=500)
@given(st.sampled_from(list(SPECS)), st.data())
def test_any_damage_to_plan_text_gives_a_plan_or_an_input_error(name, data):
    words = plan_text(plan_from(SPECS[name])).split()
    at = data.draw(st.integers(0, len(words) - 1))
    kept = data.draw(st.sampled_from(["", words[at], words[at].split("=")[0] + "="]))
    words[at] = kept + data.draw(VALUES)
    try:
        plan = parse_plan(" ".join(words))
    except jl.InputError:
        return
    assert parse_plan(plan_text(plan)) == plan
