"""Turnbull's estimate, against R's survival, closed forms and the Kuhn-Tucker conditions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import jaxlife as jl
from jaxlife._checks import turnbull
from tests.support import reference


def rows_of(lower, upper, **others):
    """An upper end of infinity is a withdrawal, and one equal to the lower an exact failure."""
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    failed = np.isfinite(upper)
    end = np.where(failed & (upper > lower), upper, np.nan)
    return pd.DataFrame({"time": lower, "time_upper": end, "status": 1 * failed, **others})


def estimate(lower, upper, **others):
    return jl.kaplan_meier(jl.read(rows_of(lower, upper, **others))).table()


def survival_at(table, times, side="right"):
    return np.r_[1, table.survival][np.searchsorted(table.time, times, side)]


def chances(table, lower, upper):
    before = np.where(lower == upper, survival_at(table, lower, "left"), survival_at(table, lower))
    return before - np.where(np.isfinite(upper), survival_at(table, upper), 0)


def largest_slope(table, lower, upper, count):
    """Of the mean log-likelihood towards a point mass anywhere. At the maximum alone it is 0."""
    points = np.unique(np.r_[lower, upper[np.isfinite(upper)]])
    points = np.sort(np.r_[points, np.nextafter(points, np.inf)])
    first = np.searchsorted(points, lower) + (lower < upper)
    stop, pull = np.searchsorted(points, upper, "right"), count / chances(table, lower, upper)
    changes = np.bincount(first, pull, len(points) + 1) - np.bincount(stop, pull, len(points) + 1)
    return np.cumsum(changes).max() / count.sum() - 1


@pytest.mark.parametrize("name", ["twice", "with_exact", "once"])
def test_it_agrees_with_r_and_is_at_least_as_likely(name):
    case = reference("turnbull")[name]
    lower = np.nan_to_num(np.array(case["lower"], float))
    upper = np.nan_to_num(np.array(case["upper"], float), nan=np.inf)
    count = np.array(case["count"])
    table = estimate(lower, upper, count=count)
    # R puts each fall in the middle of its interval, and its EM stops early.
    theirs = pd.DataFrame({"time": np.round(case["time"], 9), "survival": case["survival"]})
    assert_allclose(table.survival, survival_at(theirs, table.time), atol=5e-3)
    gain = count @ np.log(chances(table, lower, upper) / chances(theirs, lower, upper))
    assert 0 <= gain < 0.02
    assert largest_slope(table, lower, upper, count) < 1e-7


def test_one_inspection_a_unit_gives_the_isotonic_shares():
    at, failed, units = np.arange(1.0, 7), np.array([1, 3, 2, 6, 4, 9]), 10
    lower, upper = np.r_[0 * at, at], np.r_[at, np.inf * at]
    table = estimate(lower, upper, count=np.r_[failed, units - failed])
    assert_allclose(1 - survival_at(table, at), [0.1, 0.25, 0.25, 0.5, 0.5, 0.9])


def test_the_result_says_what_it_is_and_has_no_limits():
    result = jl.kaplan_meier(jl.read(rows_of([0, 1, 4, 5], [2, 3, 4, np.inf])))
    assert repr(result).startswith("Turnbull estimate\n") and "no limits" in repr(result)
    table = result.table()
    expected = [[1, 2, 4, 2, 0, 0.5], [4, 4, 2, 1, 0, 0.25], [5, 5, 1, 0, 1, 0.25]]
    assert_allclose(table.loc[:, "time_from":"survival"], expected)
    assert table[["se", "lower", "upper"]].isna().all(axis=None)


def test_a_line_without_overlap_keeps_its_limits():
    rows = rows_of([0, 1, 1, 2], [2, 3, 1, 2], line=list("aabb"))
    result = jl.kaplan_meier(jl.read(rows))
    assert "overlap in line 'a'" in repr(result)
    assert_allclose(result.table().se, [np.nan, 0.5**1.5, np.nan])


def test_late_entry_agrees_with_a_general_optimiser():
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 4, 60) * 1.5
    lower = entry + rng.integers(0, 5, 60)
    upper = np.where(
        (rng.random(60) < 0.3) & (lower > entry), np.inf, lower + rng.integers(1, 4, 60)
    )
    table, grid = estimate(lower, upper, entry=entry), np.arange(0, 13, 0.5)

    def loss(survival):
        at = [np.r_[survival, 0][np.searchsorted(grid, x)] for x in (lower, upper, entry)]
        return -np.log((at[0] - at[1]) / at[2]).sum()

    best = optimize.minimize(
        lambda rises: loss(np.exp(-np.cumsum(rises))),
        np.full(len(grid), 0.1),
        method="SLSQP",
        bounds=[(1e-10, 20)] * len(grid),
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert loss(np.maximum(survival_at(table, grid), 1e-99)) == pytest.approx(best.fun, abs=1e-5)
    assert table.failures.sum() == pytest.approx(np.isfinite(upper).sum())


def test_a_risk_set_that_empties_early_is_flagged():
    with pytest.warns(jl.InferenceWarning, match="before others entered"):
        estimate([0, 1, 5, 6], [2, 3, 7, 8], entry=[0, 0, 4, 4])


def test_a_search_that_is_cut_short_is_flagged(monkeypatch):
    monkeypatch.setattr(turnbull, "_ITERATIONS", 1)
    with pytest.warns(jl.InferenceWarning, match="did not converge"):
        estimate([0, 1, 2, 3, 0], [2, 4, 5, np.inf, 1])


@pytest.mark.parametrize(("width", "exact"), [(2, 0), (0.01, 0), (2, 0.3)])
def test_thirty_thousand_rows_reach_the_maximum(width, exact):
    rng, n = np.random.default_rng(2), 30_000
    life, gap = 5 * rng.weibull(1.5, n), width * rng.uniform(0.5, 1.5, n) * (rng.random(n) > exact)
    lower = life - gap * rng.random(n)
    lower, upper = lower.clip(0, 9), np.where(lower > 9, np.inf, lower + gap)
    assert largest_slope(estimate(lower, upper), lower, upper, np.ones(n)) < 1e-7


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(st.integers(0, 8), st.sampled_from([0, 1, 2, 5, np.inf]), st.integers(1, 50))
    )
)
def test_any_rows_meet_the_kuhn_tucker_conditions(rows):
    rows = [row for row in rows if row[0] or 0 < row[1] < np.inf]
    lower, gap, count = np.array([*rows, (0, 2, 1), (1, 2, 1)], float).T
    table = estimate(lower, lower + gap, count=count)
    assert largest_slope(table, lower, lower + gap, count) < 1e-7
    assert (table.failures + table.withdrawals).sum() == pytest.approx(count.sum())
