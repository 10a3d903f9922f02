"""Tests of fit for inspection data without a plan: the replay, the statistics and the size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxlife as jl
from benchmarks.inspections import SCHEMES, inspected, p_values
from jaxlife._base.wrapper import unwrap
from jaxlife._checks import replay
from jaxlife._numerics import random
from jaxlife._sample.records import WITHDRAWN, unpack

SLOW = ("random", "mixed")


def fit_of(rows, family="weibull"):
    return jl.fit(jl.Model(family), jl.read(rows))


def replayed(fit, count=200):
    draw = replay.sampler(unwrap(fit))[0]
    return unpack(draw(random.fold(random.seed_of(0), np.arange(count)), True))


def test_shared_inspections_are_replayed_with_the_fitted_chances():
    fit = fit_of(inspected("shared", 100, np.random.default_rng(0)))
    found, grid = replayed(fit), np.array([0, 0.2, 0.4, 0.8, 1.5])
    alive = np.exp(-((grid / fit.params["scale"].item()) ** fit.params["shape"].item()))
    cell = np.abs(found.time[:, None] - grid).argmin(1)
    assert_allclose(found.time, grid[cell], atol=1e-12)
    assert_allclose(found.upper, np.r_[grid[1:], np.nan][cell])
    expected, shares = -np.diff(alive, append=0), np.bincount(cell, found.count) / 20_000
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / 20_000)).all()


def test_a_unit_inspected_once_keeps_its_inspection():
    rows = inspected("once", 100, np.random.default_rng(0))
    found = replayed(fit_of(rows))
    at = np.sort(np.fmax(found.time, found.upper).reshape(200, 100))
    assert_allclose(at, np.tile(np.sort(np.fmax(rows.time, rows.time_upper)), (200, 1)))
    assert not found.time[found.outcome != WITHDRAWN].any()


def test_the_statistics_agree_with_quadrature():
    lower, upper = np.array([0, 1, 2, 2.5, 3, 1.5]), np.array([2, 3, np.nan, 4, np.nan, np.nan])
    failed, count = np.array([1, 1, 1, 1, 0, 0]), np.array([1, 2, 1, 3, 2, 1])
    entry = np.array([0, 0.5, 0, 1, 0, 0])
    rows = {"time": lower, "time_upper": upper, "status": failed, "count": count, "entry": entry}
    fit = fit_of(pd.DataFrame(rows), "exponential")
    ends = np.stack([lower, np.where(failed, np.fmax(upper, lower + 1e-12), np.inf)])
    low, high = -np.expm1(-fit.params["rate"].item() * (ends - entry))

    def gap(u):
        return count @ np.clip((u - low) / (high - low), 0, 1) / 10 - u

    def integral(weight):
        knots = np.round(np.r_[low, high], 10)
        return 10 * integrate.quad(lambda u: gap(u) ** 2 * weight(u), 0, 1, points=knots)[0]

    result = jl.goodness_of_fit(fit, 50)
    found = result.table().statistic
    assert_allclose(found[:2], [max(abs(gap(u)) for u in [*low, *high]), integral(lambda u: 1)])
    assert found[2] == pytest.approx(integral(lambda u: 1 / (u - u * u)), rel=1e-3)  # four nodes
    assert "inspections like its own" in repr(result)


@pytest.mark.slow
def test_lines_causes_and_covariates_keep_their_units():
    rng = np.random.default_rng(3)
    rows = pd.concat([inspected(name, 60, rng).assign(line=name) for name in ("late", "mixed")])
    cause = np.where(rows.status, rng.choice(["a", "b", None], 120), None)
    rows = rows.assign(volts=rng.integers(1, 3, 120), cause=cause).fillna({"entry": 0})
    model = jl.Model("exponential", log_linear={"rate": "volts"})
    found = replayed(jl.fit(model, jl.read(rows, covariates=["volts"])), 20)
    for ours, theirs in ((found.covariates["volts"], rows.volts), (found.entry, rows.entry)):
        totals = np.bincount(found.line, ours * found.count) / 20
        assert_allclose(totals, theirs.groupby(rows.line).sum())
    assert (found.time >= found.entry).all()
    assert found.is_interval()[(found.line == 0) & (found.outcome != WITHDRAWN)].all()


@pytest.mark.slow
def test_a_wrong_family_is_rejected():
    rows = inspected("periodic", 100, np.random.default_rng(0), shape=3)
    assert (jl.goodness_of_fit(fit_of(rows, "exponential"), 200).table().p_value < 0.01).all()


@pytest.mark.parametrize(
    "scheme",
    [
        pytest.param(name, marks=pytest.mark.slow if name in SLOW else pytest.mark.exhaustive)
        for name in SCHEMES
    ],
)
def test_the_tests_hold_their_size(scheme):
    tests = 120
    found = p_values(scheme, tests, replications=19)
    # With 19 replications, a p-value is uniform on 0.05, 0.1, ... 1.
    assert (np.abs((found <= 0.05).mean(0) - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / tests)).all()
    assert (np.abs(found.mean(0) - 0.525) < 3.5 * np.sqrt(1 / 12 / tests)).all()


@pytest.mark.slow
def test_a_plan_with_covariates_has_the_statistics_of_its_rows():
    model = jl.Model("exponential", log_linear={"rate": "volts"})
    plan, truth = jl.plans.progressive_interval(40, [1, 2], [0]), {"rate": 0.5, "rate:volts": 0.5}
    sample = jl.simulate(model, truth, plan, key=0, covariates={"volts": [0, 1] * 20})
    unplanned = jl.read(sample.table(), covariates=["volts"])
    stated, unstated = (
        jl.goodness_of_fit(jl.fit(model, x), 400).table() for x in (sample, unplanned)
    )
    assert_allclose(stated.statistic, unstated.statistic, rtol=1e-6)
    assert (np.abs(stated.p_value - unstated.p_value) < 4 * np.sqrt(2) * stated.mc_se).all()
