"""Applying a plan to complete data, and checking a stated plan against censored data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife import plans
from jaxlife._base.wrapper import unwrap
from tests.plans.support import plan_specs
from tests.support import plan_from

SIX = jl.read(pd.DataFrame({"time": [1.0, 2, 3, 4, 5, 6]}))
PLANS = {name: plan_from(spec) for name, spec in plan_specs(2, 4, 6).items()}
PLANS["balanced, then on to a time"] = jl.Plan(
    (12, 12), plans.at_time(6), plans.withdraw_balanced([1, 0, 2])
)
PLANS["binomial, then on to the end"] = jl.Plan((12, 12), None, plans.withdraw_binomial(5, 0.3))
PLANS["timed, to a failure"] = jl.Plan(
    (12, 12), plans.at_failure(11), plans.withdraw_at_times([2, 4], [5, 9])
)


def rows(sample):
    return [tuple(row) for row in sample.table()[["time", "status", "count"]].to_numpy()]


@pytest.mark.parametrize(
    ("plan", "failures", "stop"),
    [
        (plans.complete(6), 6, None),
        (plans.type_i(6, 3), 3, 3),
        (plans.type_i(6, 0.5), 0, 0.5),
        (plans.type_i(6, 9), 6, None),
        (plans.type_ii(6, 2), 2, 2),
        (plans.hybrid_i(6, 2, 3.5), 2, 2),
        (plans.hybrid_i(6, 5, 3.5), 3, 3.5),
        (plans.hybrid_ii(6, 2, 3.5), 3, 3.5),
        (plans.hybrid_ii(6, 5, 3.5), 5, 5),
        (plans.generalized_hybrid_i(6, 2, 4, 1.5), 2, 2),
        (plans.generalized_hybrid_i(6, 2, 4, 3.5), 3, 3.5),
        (plans.generalized_hybrid_i(6, 2, 4, 5.5), 4, 4),
        (plans.generalized_hybrid_ii(6, 1, 2.5, 4.5), 2, 2.5),
        (plans.generalized_hybrid_ii(6, 3, 2.5, 4.5), 3, 3),
        (plans.generalized_hybrid_ii(6, 5, 2.5, 4.5), 4, 4.5),
        (plans.unified_hybrid(6, 1, 2, 2.5, 3.5), 2, 2.5),
        (plans.unified_hybrid(6, 1, 3, 2.5, 3.5), 3, 3),
        (plans.unified_hybrid(6, 1, 5, 2.5, 3.5), 3, 3.5),
        (plans.unified_hybrid(6, 4, 5, 2.5, 3.5), 4, 4),
        (plans.progressive_hybrid_ii(6, [0, 4], 4.5), 4, 4.5),
        (plans.generalized_progressive_hybrid(6, [0, 0, 3], 2, 0.5), 2, 2),
        (plans.adaptive_progressive(6, [2, 1, 0], 0.5), 3, 3),
        (plans.improved_adaptive_progressive(6, [2, 1, 0], 0.5, 2.5), 2, 2.5),
    ],
    ids=lambda value: unwrap(value)[0] if isinstance(value, jl.Plan) else None,
)
def test_each_branch_of_each_stopping_rule(plan, failures, stop):
    survivors = [] if stop is None else [(stop, 0, 6 - failures)]
    assert rows(plan.censor(SIX)) == [(t + 1, 1, 1) for t in range(failures)] + survivors


def test_inspections_blur_failures_and_a_failure_at_one_is_seen_there():
    table = plans.progressive_interval(6, [2, 4.5], [0]).censor(SIX).table()
    found = table[["time", "time_upper", "status", "count"]].to_numpy(float)
    np.testing.assert_array_equal(found, [[0, 2, 1, 2], [2, 4.5, 1, 2], [4.5, np.nan, 0, 2]])


def test_a_timed_withdrawal_takes_what_is_left():
    assert rows(plans.progressive_i(6, [4, 9], [5]).censor(SIX))[-2:] == [(4, 1, 1), (4, 0, 2)]


def test_a_time_divided_by_its_unit_still_meets_the_stop():
    sample = jl.read(pd.DataFrame({"time": [0.07, 0.9]}), time_unit=0.1)
    assert sample.table().time[0] > 0.7
    assert plans.type_i(2, 0.7).censor(sample).failures.sum() == 1


def test_units_are_grouped_at_random():
    plan = plans.complete(3, group_size=2)
    last = [plan.censor(SIX, key).table().time.max() for key in range(300)]
    # Of the 15 ways to pair six units, 3 pair 5 with 6, and 6 part 4, 5 and 6.
    for time, chance in ((5, 3 / 15), (4, 6 / 15), (3, 6 / 15)):
        assert abs(np.mean(np.equal(last, time)) - chance) < 4 * np.sqrt(
            chance * (1 - chance) / 300
        )


def test_a_tie_at_the_stop_is_broken_by_the_key_with_a_warning():
    sample = jl.read(pd.DataFrame({"time": [1, 2, 2, 3], "cause": list("aaba")}))
    with pytest.warns(jl.InferenceWarning, match="tied at the stop"):
        seen = {tuple(plans.type_ii(4, 2).censor(sample, key).failures[0]) for key in range(12)}
    assert seen == {(2, 0), (1, 1)}


@pytest.mark.parametrize("name", PLANS)
@given(seed=st.integers(0, 10**6), levels=st.sampled_from([2, 9, 1000]))
def test_what_censor_gives_passes_its_own_check_ties_included(name, seed, levels):
    rng, plan = np.random.default_rng(seed), PLANS[name]
    time = rng.integers(1, levels + 1, 24) * (9 / levels)
    frame = pd.DataFrame({"time": time, "line": [1, 2] * 12, "cause": [1, 1, 2] * 8})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        censored = plan.censor(jl.read(frame), seed)
    again = jl.read(censored.table(), plan=plan)
    assert again.table().equals(censored.table())
    assert again.units.tolist() == [12, 12]


@pytest.mark.parametrize("name", [name for name in PLANS if name != "complete"])
def test_one_withdrawal_out_of_place_is_noticed(name):
    time = np.random.default_rng(0).uniform(0, 10, 24)
    table = PLANS[name].censor(jl.read(pd.DataFrame({"time": time, "line": [1, 2] * 12}))).table()
    withdrawals = table.index[table.status == 0]
    assert len(withdrawals)
    for row in withdrawals:
        for factor in (0.999, 1.001):
            moved = table.loc[[row]].assign(time=table.time[row] * factor, count=1)
            rest = table.assign(count=table["count"] - (table.index == row))
            with pytest.raises(jl.InputError, match="contradicts the data"):
                jl.read(pd.concat([rest, moved], ignore_index=True), plan=PLANS[name])


def data(time, removed, **columns):
    return pd.DataFrame({"time": time, "removed": removed, **columns})


@pytest.mark.parametrize(
    ("frame", "plan", "words"),
    [
        (data([1, 2], [0, 3]), plans.type_ii(6, 2), "it has 6 units, but the data have 5"),
        (data([1, 2, 3], [0, 0, 2]), "type_ii failures=2", "there is a failure at 3"),
        (data([1, 2], [0, 3]), "type_ii failures=3", "later than these 2 failures"),
        (data([1, 2], [0, 3]), "complete", "but the data withdraw 3"),
        (
            data([1, 2], [2, 1]),
            "progressive_ii removals=1,2",
            "withdraws 1, but the data withdraw 2",
        ),
        (data([1, 2], [2, 1]), "adaptive_progressive removals=2,1 time=0.5", "withdraws 0"),
        (data([1, 2], [2, 1]), "binomial_progressive failures=4 probability=0.5", "1 spare"),
        (data([1, 2], [2, 1]), "binomial_progressive failures=2 probability=0", "withdraws 0"),
        (data([1, 2], [2, 1]), "binomial_progressive failures=2 probability=1", "withdraws 3"),
        (data([1, 2], [0, 3], entry=[0.5, 0]), "type_ii failures=2", "entry age"),
        (data([1, 2], 0, time_upper=[2, None]), "complete", "time_upper"),
        (data([1, 2], 0), "progressive_interval times=1,2 removals=0", "some times are exact"),
        (data([0], 0, time_upper=[2]), "progressive_interval times=1,2 removals=0", "not the gap"),
        (
            data([1, 2, 2], [1, 0, 2], line=[1, 1, 2], status=[1, 1, 0]),
            "balanced_joint_progressive removals=0",
            "withdraws 0 from line 1",
        ),
    ],
)
def test_a_contradiction_is_named(frame, plan, words):
    with pytest.raises(jl.InputError, match=words):
        jl.read(frame, plan=plan)


def test_censor_needs_complete_data_of_the_plans_size():
    with pytest.raises(jl.InputError, match="needs complete data"):
        plans.type_i(6, 1).censor(plans.type_i(6, 3).censor(SIX))
    with pytest.raises(jl.InputError, match="it has 7 units"):
        plans.type_i(7, 1).censor(SIX)
