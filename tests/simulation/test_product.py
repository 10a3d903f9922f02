"""Every family under every plan, with two lines and two causes.

At the truth the score has mean zero and covariance equal to the mean information, but only if the
simulator and the likelihood describe the same test. With `-m ""`, pytest runs them all.
"""

import dataclasses
import functools

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import optimize

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._model.prepared import prepare
from jaxlife._numerics import random
from jaxlife._plans.stopping import AtFailure, AtTime, Combined
from jaxlife._sample.sample import rows_of
from jaxlife._simulation.schedule import schedule_of
from jaxlife._simulation.simulate import simulate_many
from tests.families.test_families import FAMILIES
from tests.plans.support import plan_specs
from tests.support import plan_from

PLANS = list(plan_specs())
REPLICATIONS, WIDTH, ROWS = 8192, 128, 24
LIMIT = 5  # standard errors: the whole product makes about 13,000 comparisons


def truth_of(family):
    """Four different sets of parameters, near the family's ordinary one."""
    factors = np.array([[1, 1.3], [0.8, 1.1]]), np.array([[1, 0.9], [1.25, 1.1]])
    names, values = jl.Model(family).by, FAMILIES[family][1][0]
    return {n: v * factors[i % 2] for i, (n, v) in enumerate(zip(names, values, strict=True))}


def plan_for(family, name):
    """The plan, with its times where a unit's cumulative hazard is about 0.25, 0.55 and 0.85."""
    formula, (values, *_) = FAMILIES[family]

    def time_at(level):
        end = min(20, jl.Model(family).family.max_time - 1e-9)
        return optimize.brentq(lambda t: float(2 * formula(mp.mpf(t), *values)) - level, 1e-6, end)

    return plan_from(plan_specs(*map(time_at, (0.25, 0.55, 0.85)))[name])


def in_common_form(stop):
    """The same rule as min(c(0), max(X(r), c(r)), max(X(s), c(s))), so that plans share programs.

    c(n) is when the rule would stop if n failures came at once and no more ever did.
    """

    def after(count):
        return AtTime(float(stop.time_of(lambda r: 0.0 if r <= count else np.inf)))

    counts = [*(part.failures for part in stop.parts() if isinstance(part, AtFailure)), 1, 1]
    waits = [Combined((AtFailure(count), after(count)), first=False) for count in counts[:2]]
    return Combined((after(0), *waits), first=True)


def simulated(model, truth, plan, key, count=REPLICATIONS):
    layout, theta = unwrap(model).for_truth(truth, 2)
    stop = jax.tree.map(np.asarray, in_common_form(plan.stop))
    schedule = dataclasses.replace(schedule_of(plan), stop=stop)
    seeds = random.fold(random.seed_of(key), np.arange(count))
    return padded(simulate_many(layout, schedule, theta, seeds))


@functools.partial(jax.jit, static_argnums=0)
def score_and_hessian(layout, theta, rows):
    return jax.vmap(lambda one: layout.second_order(theta, prepare(one))[1:])(rows)


def padded(rows):
    """The same shape for every plan without inspections, so that a family compiles once."""
    if rows.interval is not None:
        return rows
    extra = ROWS - rows.exact.time.shape[-1]
    block = jax.tree.map(lambda x: np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, extra)]), rows.exact)
    return rows._replace(exact=block)


def discrepancy(model, truth, rows):
    """The largest of the means of the score and of score score' + Hessian, in standard errors."""
    layout, theta = unwrap(model).for_truth(truth, 2)
    parts = [
        score_and_hessian(layout, theta, jax.tree.map(lambda x, i=i: x[i : i + WIDTH], rows))
        for i in range(0, len(rows.group_size), WIDTH)
    ]
    score, hessian = map(np.concatenate, zip(*parts, strict=True))
    row, column = np.triu_indices(layout.size)
    terms = np.c_[score, score[:, row] * score[:, column] + hessian[:, row, column]]
    return np.max(np.abs(terms.mean(0)) / terms.std(0)) * np.sqrt(len(terms))


def cases():
    """CI runs a diagonal, in which every family and every plan appears."""
    order = ["weibull", *(family for family in FAMILIES if family != "weibull")]
    diagonal = {(order[(number - 1) % 16], plan) for number, plan in enumerate(PLANS)}
    diagonal |= set(zip(order[16:], PLANS, strict=False))
    for family in FAMILIES:
        for plan in PLANS:
            mark = pytest.mark.slow if (family, plan) in diagonal else pytest.mark.exhaustive
            yield pytest.param(family, plan, marks=mark)


def test_ci_sees_every_family_and_every_plan():
    families, plans = zip(*(c.values for c in cases() if c.marks[0].name == "slow"), strict=True)
    assert (set(families), set(plans)) == (set(FAMILIES), set(PLANS))


@pytest.mark.parametrize(("family", "plan"), list(cases()))
def test_the_score_has_mean_zero_and_the_information_as_covariance(family, plan):
    model, truth = jl.Model(family), truth_of(family)
    key = list(FAMILIES).index(family) * len(PLANS) + PLANS.index(plan)
    count = REPLICATIONS // 4 if plan == "progressive_interval" else REPLICATIONS
    rows = simulated(model, truth, plan_for(family, plan), key, count)
    assert discrepancy(model, truth, rows) < LIMIT


@pytest.mark.parametrize("plan", PLANS)
def test_the_common_form_stops_when_the_plan_does(plan):
    stop = plan_from(plan_specs()[plan]).stop
    times = np.sort(np.random.default_rng(0).exponential(size=(24, 2000)), axis=0)
    found, expected = (
        rule.time_of(lambda r: times[r - 1]) for rule in (in_common_form(stop), stop)
    )
    np.testing.assert_array_equal(found, expected)


def test_the_check_notices_a_test_that_is_slightly_wrong():
    model, truth = jl.Model("weibull"), truth_of("weibull")
    rows = simulated(model, truth, plan_for("weibull", "type_i"), 0)
    assert discrepancy(model, truth, rows) < LIMIT
    assert discrepancy(model, truth, rows._replace(group_size=rows.group_size * 1.06)) > LIMIT


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        pytest.param("cure(weibull)", (2, 0.6, 0.3), marks=pytest.mark.slow),
        pytest.param("scaled(chen)", (0.8, 0.3, 0.5), marks=pytest.mark.exhaustive),
        pytest.param("mixture(rayleigh, exponential)", (4, 0.5, 0.4), marks=pytest.mark.exhaustive),
    ],
)
def test_families_that_are_made_from_others(family, truth):
    model = jl.Model(family)
    truth = {name: np.full((2, 2), x) for name, x in zip(model.by, truth, strict=True)}
    rows = simulated(model, truth, plan_from(plan_specs()["type_i"]), 0)
    assert discrepancy(model, truth, rows) < LIMIT


@pytest.mark.slow
def test_mixed_families_that_share_a_parameter():
    model = jl.Model(
        [["weibull", "gompertz"], ["lomax", "weibull"]], by={"family": "both", "shape": "cause"}
    )
    truth = {"shape": [2, 1.2], "scale": [[1, np.nan], [2, 1.5]], "rate": 0.4}
    plan = plan_from(plan_specs()["adaptive_progressive"])
    batch = jl.simulate(model, truth, plan, replications=REPLICATIONS)
    assert discrepancy(model, truth, rows_of(batch)) < LIMIT
