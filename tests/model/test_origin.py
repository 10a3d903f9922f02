"""Only a fit centres its covariates. Any other method that fails for their origin says so."""

import numpy as np
import pytest

import jaxlife as jl
from tests.support import with_warnings

pytestmark = pytest.mark.slow
MODEL = jl.Model("exponential", log_linear={"rate": "year"})
YEAR = np.repeat([2019.0, 2020, 2021, 2022], 10)
TIMES = np.exp(-0.7 * (YEAR - 2019)) * np.random.default_rng(3).exponential(size=40)
ADVICE = "from an origin near the data"


def sample(origin=0):
    return jl.read({"time": TIMES, "year": YEAR - origin}, covariates=["year"])


def posterior(prior, origin=0, **options):
    priors = {"rate": prior, "rate:year": "normal(0,100)"}
    return with_warnings(lambda: jl.posterior(MODEL, sample(origin), priors, **options))[0]


def test_a_posterior_beyond_floats_is_not_just_called_improper():
    with pytest.raises(jl.InputError, match=ADVICE):
        posterior("log_flat")
    assert posterior("log_flat", 2020).trusted


def test_a_posterior_that_is_not_trusted_names_the_origin_only_if_it_is_far():
    assert ADVICE in posterior("gamma(0.0001,0.0001)").warnings[-1]
    few = posterior("gamma(0.0001,0.0001)", 2020, draws=40)
    assert not few.trusted and ADVICE not in "".join(few.warnings)


def test_a_fit_whose_intercept_is_beyond_floats_is_no_truth():
    fit, _ = with_warnings(lambda: jl.fit(MODEL, sample()))
    with pytest.raises(jl.InputError, match=ADVICE):
        jl.simulate(MODEL, fit, jl.plans.complete(40), covariates={"year": YEAR})


def test_a_design_that_rounding_makes_singular():
    given, plan = (MODEL, {"rate": 1, "rate:year": 0}), jl.plans.complete(40)
    options = {"covariates": {"year": 1e7 + YEAR}, "check_mle": False}
    with pytest.warns(jl.InferenceWarning, match=ADVICE):
        jl.evaluate_plan(*given, plan, **options)
    with pytest.raises(jl.InputError, match=ADVICE):
        jl.optimal_plan(*given, plan=[plan], **options)
