"""Stresses, whole plans and systems at the command line, against closed forms."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

import jaxlife as jl
from jaxlife._studies.targets import parse_of

MODEL = "--family", "exponential", "--log-linear", "rate=load"
DESIGN = "design", "--truth", "rate=0.4", "--no-check-mle", "--json"
STEPPED = *DESIGN, *MODEL, "--truth", "rate:load=0.8", "--units", 30, "--time", 1.5


def answer(command, *words):
    status, shown, _ = command(*words)
    assert status == 0
    return json.loads(shown)


def two_of_three(strength, stress):
    """For exponential rates."""

    def holds(y):
        return stats.binom.sf(1, 3, np.exp(-strength * y)) * stress * np.exp(-stress * y)

    return integrate.quad(holds, 0, np.inf)[0]


@pytest.mark.slow
def test_design_chooses_a_level_and_a_step_time(command):
    """The log rate at no load is extrapolated from two, each of variance 1 / failures."""
    variances = {}
    for high in (2, 3):
        for time in (0.3, 0.7, 1.1):
            early = 30 * -np.expm1(-0.4 * np.exp(0.8) * time)
            late = (30 - early) * -np.expm1(-0.4 * np.exp(0.8 * high) * (1.5 - time))
            variance = (high**2 / early + 1 / late) / (high - 1) ** 2
            variances[f"load=steps 1,{high} at={time}"] = variance
    stresses = [x for n in (2, 3) for x in ("--stress", f"load=steps 1,{n} at=0.3:1.1:0.4")]
    plans = answer(command, *STEPPED, *stresses, "--of", "mean_life", "--at", "load=0")["plans"]
    best = sorted(variances, key=variances.get)[:5]
    assert [plan["covariates"] for plan in plans] == best
    assert [plan["value"] for plan in plans] == pytest.approx([variances[x] for x in best])


@pytest.mark.slow
def test_design_chooses_the_time_of_an_inspection(command):
    def variance(time):
        hazards = 0.4 * np.array([time, 4 - time])
        return 1 / (30 * np.exp([0, -hazards[0]]) @ (hazards**2 / np.expm1(hazards)))

    plans = "--candidate", "progressive_interval units=30 times=0.5:4:0.5,4 removals=0"
    status, shown, warned = command(*DESIGN, "--family", "exponential", *plans)
    best, time = json.loads(shown)["plans"][0], min(np.arange(0.5, 4, 0.5), key=variance)
    assert status == 0
    assert "1 of the choices in --candidate are left out" in warned
    assert f"times={time},4.0" in best["plan"]
    assert best["value"] == pytest.approx(variance(time))


@pytest.mark.slow
def test_a_quantity_is_given_under_a_profile(command, tmp_path):
    """The rates of the stages are 1 / 2.5 and 2 / 3."""
    (file := tmp_path / "steps.csv").write_text("time\n0.5\n2\n3\n")
    words = "--stress", "load=steps 0,1 at=1", "--times", 3, "--at", "load=steps 1,0 at=2"
    found = answer(command, "fit", file, *MODEL, *words, "--json")["quantities"][0]
    assert found["estimate"] == pytest.approx(np.exp(-4 / 3 - 0.4))


@pytest.mark.slow
def test_a_system_under_stress(command, tmp_path):
    (file := tmp_path / "lines.csv").write_text("time,line\n1,a\n3,a\n0.25,b\n0.75,b\n")
    sizes = "--family", "exponential", "--needed", 2, "--components", 3, "--json"
    found = answer(command, "fit", file, "--stress-strength", "a,b", *sizes)["quantities"]
    assert [x["estimate"] for x in found] == pytest.approx([two_of_three(0.5, 2)])

    # It depends only on the ratio of the rates, whose log has the variance 1 / 4 + 1 / 5.
    slope = (two_of_three(0.5 * np.exp(1e-3), 2) - two_of_three(0.5 * np.exp(-1e-3), 2)) / 2e-3
    words = "--truth", "rate=0.5,2", "--of", "stress_strength=1,2", "--no-check-mle", "--evaluate"
    errors = answer(command, "design", *words, *sizes, "--plan", "complete units=4,5")
    assert errors["standard_errors"][0]["se"] == pytest.approx(-slope * np.sqrt(0.45), rel=1e-5)


@pytest.mark.exhaustive
def test_a_design_names_lines_whose_labels_hold_commas(command):
    """The chance is 0.8, and its logit is the log ratio of the rates."""
    families = "--family", "a,hot=exponential", "--family", "b,cold=exponential"
    words = *families, "--by", "family=line", "--truth", "rate=0.5,2", "--no-check-mle", "--json"
    asked = "--of", "stress_strength=a,hot,b,cold", "--evaluate", "--plan", "complete units=4,5"
    errors = answer(command, "design", *words, *asked)["standard_errors"]
    assert errors[0]["se"] == pytest.approx(0.8 * 0.2 * np.sqrt(1 / 4 + 1 / 5), rel=1e-5)


def test_a_study_file_names_a_system():
    entry = {"quantity": "stress_strength", "strength": 1, "stress": 2, "needed": 2}
    expected = jl.quantities.stress_strength(1, 2, needed=2, components=3)
    assert parse_of([entry | {"components": 3}]) == (False, (expected,))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--stress", "load=steps 1,2 at=2:1"), "rising FROM:TO"),
        (("--stress", "load=steps 1,2,3 at=3:4,1:2"), "increase"),
        (("--stress", "load=steps 1:200,1:200 at=1"), "number of choices"),
        (("--stress", "load=1:2", "--evaluate"), "Only a search"),
        (("--stress", "load=1", "--needed", 2), "Add --of stress_strength"),
        (("--stress", "load=1", "--of", "stress_strength=1"), "two lines"),
        (("--stress", "load=1", "--of", "mean_life", "--at", "load=1,2"), "one value of load"),
        (("--stress", "load=1", "--plan", "type_i", "--candidate", "complete units=3"), "not go"),
        (("--stress", "load=1", "--candidate", "complete units=3"), "their own units"),
    ],
)
def test_what_cannot_be_chosen_is_refused(command, words, message):
    status, _, error = command(*STEPPED, *words)
    assert status == 2
    assert message in error
