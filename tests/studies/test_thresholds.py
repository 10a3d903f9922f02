"""The calibrated interval of a threshold in a study."""

import numpy as np
import pytest

import jaxlife as jl

MODEL, TRUTH = jl.Model("threshold(exponential)"), {"rate": 1, "threshold": 2}


@pytest.mark.exhaustive
def test_it_holds_its_level_by_either_objective():
    """The signed root is a pivot here, so each limit of an 80% interval misses 10% of the time."""
    options = {"intervals": ["calibrated"], "replications": 39}
    methods = [{"method": name, **options} for name in ("mle", "spacings")]
    plan = jl.plans.progressive_ii(20, [1] * 10)
    rows = jl.study(MODEL, TRUTH, plan, methods, 300, level=0.8).estimates()
    rows = rows.query("parameter == 'threshold' and estimator == 'calibrated'")
    mle, spacings = rows[["lower", "upper"]].to_numpy().reshape(2, 300, 2)
    np.testing.assert_array_equal(mle, spacings)
    misses = np.mean([mle[:, 0] > 2, mle[:, 1] < 2], 1)
    assert np.isfinite(mle).all() and misses == pytest.approx(0.1, abs=3 * (0.09 / 300) ** 0.5)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")
@pytest.mark.parametrize("shape", [0.8, 6])
def test_samples_without_an_estimate_count_too(shape):
    """At the first shape few have an MLE, and at the second many have no peak of the spacings."""
    truth = {"shape": shape, "scale": 1, "threshold": 2}
    given = jl.Model("threshold(weibull)"), truth, jl.plans.type_ii(30, 24)
    method = {"method": "mle", "label": "limits", "intervals": ["calibrated"], "replications": 19}
    study = jl.study(*given, ["mle" if shape < 1 else "spacings", method], 8, level=0.8)
    rows = study.estimates().query("parameter == 'threshold'")
    estimates, limits = (rows[rows.estimator == x] for x in ("estimate", "calibrated"))
    lacking = limits[estimates.estimate.isna().to_numpy()]
    assert len(lacking) >= 2 and (lacking.lower < lacking.upper).all()
    counted = study.table().query("parameter == 'threshold' and measure == 'coverage'").used
    assert counted.iloc[-1] == (limits.lower < limits.upper).sum() > counted.iloc[0]


@pytest.mark.parametrize(
    ("intervals", "untimed", "words"),
    [
        (["conditional"], (), "Use calibrated"),
        (["calibrated"], (1, 2), "rests on spacings"),
        (["wald", "calibrated"], (), "a method of its own"),
    ],
)
def test_what_it_cannot_do_is_refused(intervals, untimed, words):
    method = {"method": "mle", "intervals": intervals}
    with pytest.raises(jl.InputError, match=words):
        jl.study(MODEL, TRUTH, jl.plans.type_ii(9, 5, untimed=untimed), [method])
