"""The bootstrap against the reference, against exact laws, and against SciPy."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._runtime import machine
from tests.support import example_fit, one, reference, with_warnings

RESAMPLES = 40_000  # as many as the reference has, so that its error equals ours
REPLAYED = {
    name: x for name, x in reference("examples").items() if "percentile" in x["parameters"][0]
}


def within_error(interval, expected, sigmas):
    table = interval.table()
    gap = np.abs(table[["lower", "upper"]].to_numpy() - expected)
    assert (gap < sigmas * table[["lower_mc_se", "upper_mc_se"]].to_numpy()).all(), table


@pytest.mark.filterwarnings("ignore:.*a fifth of a tail")
@pytest.mark.parametrize("name", REPLAYED)
def test_each_papers_bootstrap(name):
    boot = jl.bootstrap(example_fit(name), RESAMPLES, key=1)
    assert (boot.resampling, boot.used + boot.without_mle + boot.not_converged) == (
        "plan",
        RESAMPLES,
    )
    share = REPLAYED[name]["bootstrap_share_without_mle"]
    assert abs(boot.without_mle / RESAMPLES - share) <= 4 * np.sqrt(
        2 * max(share, 1 / RESAMPLES) / RESAMPLES
    )
    for method in ("percentile", "studentized"):
        within_error(
            boot.interval(method),
            [row[method] for row in REPLAYED[name]["parameters"]],
            4 * np.sqrt(2),
        )


def test_a_mean_that_a_few_resamples_rule_is_flagged():
    boot = jl.bootstrap(example_fit("joint_progressive"), 5000)
    assert boot.table().ruled_by_few.tolist()[1::2] == [True, True]
    assert "dominated by a few extreme" in repr(boot)
    assert not jl.bootstrap(example_fit("joint_type_i"), 5000).table().ruled_by_few.any()


def test_type_ii_exponential_has_exact_answers():
    """With r failures, r rate / estimate is gamma(r): a pivot."""
    model, r = jl.Model("exponential"), 12
    fit = jl.fit(model, jl.simulate(model, {"rate": 2.0}, jl.plans.type_ii(20, r)))
    boot, rate = jl.bootstrap(fit, RESAMPLES), fit.params["rate"].item()
    pivot = stats.gamma(r, scale=1 / r)
    assert abs(boot.bias["rate"].item() - rate / (r - 1)) < 4 * boot.table().mc_se[0]
    within_error(boot.interval("percentile"), rate / pivot.ppf([0.975, 0.025]), 4)
    within_error(boot.interval("studentized"), rate * pivot.ppf([0.025, 0.975]), 4)
    # The score is r minus a gamma(r), whose skewness is 2 / sqrt(r).
    bias, acceleration = stats.norm.ppf(pivot.sf(1)), -1 / (3 * np.sqrt(r))
    shifted = bias + stats.norm.ppf([0.025, 0.975])
    levels = stats.norm.cdf(bias + shifted / (1 - acceleration * shifted))
    # The estimated bias and acceleration add about as much error again as the percentile has.
    within_error(boot.interval("bca"), rate / pivot.isf(levels), 4 * np.sqrt(2))


@pytest.mark.slow
@pytest.mark.parametrize("size", [25, 1100], ids=["jackknife", "infinitesimal jackknife"])
def test_without_a_plan_units_are_resampled_as_scipy_does(size):
    time = stats.lognorm(1.2).ppf((np.arange(size) + 0.5) / size)
    boot = jl.bootstrap(jl.fit(jl.Model("exponential"), jl.read({"time": time})), 8000)
    assert boot.resampling == "units"
    assert "no plan is known" in repr(boot)
    for method in ("percentile", "bca"):
        theirs = stats.bootstrap(
            (time,),
            lambda x, axis: 1 / x.mean(axis),
            n_resamples=8000,
            method=method,
            random_state=0,
        )
        within_error(boot.interval(method), theirs.confidence_interval, 4 * np.sqrt(2))
    left_out = (size - 1) / (time.sum() - time)
    gap = left_out.mean() - left_out
    expected = (gap**3).sum() / (6 * (gap**2).sum() ** 1.5)
    assert unwrap(boot).acceleration(unwrap(boot.fit).target) == pytest.approx(
        expected, rel=1e-6 if size < 1000 else 0.02
    )


def test_a_count_of_a_billion_is_resampled_as_one_row():
    sample = jl.read({"time": [1, 2, 3], "status": [1, 1, 0], "count": [40, 60, 10**9]})
    boot = jl.bootstrap(jl.fit(jl.Model("exponential"), sample), 4000)
    # The failures are nearly Poisson(100), and the time on test nearly fixed.
    assert boot.table().sd[0] == pytest.approx(10 / 3e9, rel=4 / np.sqrt(2 * 4000))


def test_a_resample_depends_only_on_the_key_and_its_index(monkeypatch):
    fit = example_fit("joint_type_i")
    many = jl.bootstrap(fit, 3000, key=7).estimates["k"]
    monkeypatch.setattr(machine, "core_count", lambda: 1)
    monkeypatch.setattr(machine, "CPU", machine.CPU._replace(tile_items=4, launch_items=16))
    few = jl.bootstrap(fit, 50, key=jax.random.key(7)).estimates["k"]
    np.testing.assert_allclose(few, many[: len(few)], rtol=1e-9)
    assert not np.allclose(jl.bootstrap(fit, 50, key=8).estimates["k"][:9], few[:9])


def test_too_few_resamples_for_the_level_are_warned_of():
    with pytest.warns(jl.InferenceWarning, match="more replications"):
        jl.bootstrap(example_fit("joint_type_i"), 20).interval("percentile")


def test_an_interval_says_when_a_whole_tail_was_left_out():
    """4.7% of the resamples have no failure, and all belong to a tail of 2.5%."""
    rows = {"time": [0.2, 0.5, 0.8, 1], "status": [1, 1, 1, 0], "count": [1, 1, 1, 97]}
    boot = jl.bootstrap(
        jl.fit(jl.Model("exponential"), jl.read(rows, plan="type_i time=1")), 20_000
    )
    assert with_warnings(lambda: boot.interval("percentile"))[1]
    for method in ("percentile", "studentized", "bca"):
        assert "a fifth of a tail" in with_warnings(lambda x=method: boot.interval(x))[1][-1]
    tail = 5 * boot.without_mle / 20_000
    for factor in (0.99, 1.01):
        said = with_warnings(lambda x=factor: boot.interval("percentile", 1 - 2 * x * tail))[1]
        assert bool(said) == (factor < 1)


@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
def test_a_few_undefined_resamples_do_not_void_an_interval():
    """They are left out for that quantity alone, and counted."""
    fit = jl.fit(jl.Model("exponential"), jl.read(np.linspace(0.05, 1.95, 20)))
    root = jl.quantities.function(lambda p: jax.numpy.sqrt(p["rate"][0, 0] - 0.78))
    boot, rate = jl.bootstrap(fit, 4000), jl.quantities.hazard(1)
    assert np.isfinite(one(boot.interval("percentile", of=root).upper))

    rates = boot.estimates["rate"].ravel()
    defined = np.sqrt(rates[rates > 0.78] - 0.78)
    for method in ("studentized", "bca", "percentile"):
        with pytest.warns(jl.InferenceWarning, match=f"number in {4000 - len(defined)} resamples"):
            table = boot.interval(method, of=[root, rate]).table()
        assert table.used.tolist() == [len(defined), 4000]
        assert table.iloc[1].equals(boot.interval(method, of=rate).table().iloc[0])
        assert np.isfinite([table.lower, table.upper]).all()
    expected = np.quantile(defined, [0.025, 0.975])
    np.testing.assert_allclose([table.lower[0], table.upper[0]], expected)
