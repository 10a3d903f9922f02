"""Case weights."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl

RATE, ROLE = jl.Model("exponential"), {"weight": "w"}
DATA = pd.DataFrame(
    {
        "time": [1.0, 1, 2, 3, 5, 8],
        "status": [1, 1, 0, 1, 1, 0],
        "count": [1, 2, 3, 1, 1, 2],
        "w": [0.3, 2.5, 0.7, 1.2, 0.1, 0.4],
    }
)


def by_hand(data):
    """The rate, and its sandwich error."""
    time, failed, count, weight = data.to_numpy().T
    failures = (count * weight * failed).sum()
    rate = failures / (count * weight * time).sum()
    moves = weight * (failed / rate - time) * rate**2 / failures
    return rate, np.sqrt(count @ moves**2)


@given(st.lists(st.floats(0.01, 10), min_size=6, max_size=6), st.sampled_from([1e-3, 1, 1e6]))
def test_the_estimate_and_its_sandwich_error_ignore_the_scale_of_the_weights(weights, scale):
    data = DATA.assign(w=weights)
    fit = jl.fit(RATE, jl.read(data.assign(w=data.w * scale), columns=ROLE))
    found = fit.params["rate"].item(), jl.sandwich(fit).se["rate"].item()
    assert found == pytest.approx(by_hand(data), rel=1e-8)


def test_weights_too_small_to_show_a_peak_are_refused():
    with pytest.raises(jl.InputError, match="Multiply them all"):
        jl.read(DATA.assign(w=DATA.w * 1e-7), columns=ROLE)


def test_weights_reach_interval_masked_and_truncated_rows():
    data = {
        "time": [1, 2, 3],
        "time_upper": [2, 2, 3],
        "cause": ["a", "", "b"],
        "w": [0.5, 2.5, 0.1],
    }
    sample = jl.read({**data, "status": [1] * 3, "right_truncation": [4] * 3}, columns=ROLE)
    chances = np.array([0.25 * (np.exp(-1) - np.exp(-2)), np.exp(-2), 0.75 * np.exp(-3)])
    expected = np.log(chances / -np.expm1(-4)) @ data["w"]
    assert RATE.log_likelihood({"rate": [0.25, 0.75]}, sample) == pytest.approx(expected)


def test_units_stay_whole_and_weights_survive_a_table_and_a_file():
    sample = jl.read(DATA, columns=ROLE)
    assert (sample.units.tolist(), sample.failures.tolist()) == ([10], [[5]])
    sample.to_csv(file := io.StringIO())
    written = jl.read(io.StringIO(file.getvalue()), columns={"weight": "weight"})
    for again in (written, jl.read(sample.table()), jl.read(sample)):
        assert again.table().to_numpy().tolist() == DATA.to_numpy().tolist()
    with pytest.warns(jl.InferenceWarning, match="--column weight=weight"):
        jl.read(io.StringIO(file.getvalue()))
    assert jl.read(DATA.assign(w=[0, 0, 1, 1, 1, 1]), columns=ROLE).units.tolist() == [7]


def test_the_fit_points_to_the_sandwich(command, tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    fit = jl.fit(RATE, jl.read(path, columns=ROLE))
    assert "jl.sandwich" in repr(fit) and "jl.sandwich" in repr(fit.interval("wald"))
    assert fit.bic == pytest.approx(np.log(DATA["count"] @ DATA.w) - 2 * fit.log_likelihood)
    out = command("fit", path, "--family", "exponential", "--column", "weight=w", "--json")[1]
    assert json.loads(out)["parameters"][0]["sandwich_se"] == pytest.approx(by_hand(DATA)[1])


@pytest.mark.parametrize(
    "method",
    [
        jl.bootstrap,
        jl.goodness_of_fit,
        lambda fit: jl.kaplan_meier(fit.sample),
        lambda fit: jl.predict_failures(fit, 10),
        lambda fit: jl.read(fit.sample, plan="type_i time=8"),
        lambda fit: jl.plans.type_ii(10, 5).censor(fit.sample),
    ],
)
def test_what_counts_or_replays_units_refuses(method):
    with pytest.raises(jl.InputError, match="cannot use case weights"):
        method(jl.fit(RATE, jl.read(DATA, columns=ROLE)))


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_an_impossible_weight_is_refused(weight):
    with pytest.raises(jl.InputError, match="needs a case weight"):
        jl.read(DATA.assign(w=weight), columns=ROLE)


def test_the_report_has_sandwich_intervals_and_claims_no_kaplan_meier(tmp_path):
    fit = jl.fit(RATE, jl.read(DATA, columns=ROLE))
    page = jl.report(fit, tmp_path / "report.html").read_text()
    rate, se = by_hand(DATA)
    assert f"{rate * np.exp(1.959964 * se / rate):.6g}" in page
    assert "Kaplan-Meier estimates" not in page
