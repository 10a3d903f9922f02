"""`jaxlife fit` and `jaxlife simulate`, and the process around them."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxlife as jl
from tests.support import DATA, reference

MICE = [DATA / "hoel_mice_two_causes.csv", "--family", "burr12", "--by", "c=line"]
OPTIONS = {
    "joint_type_i": ["--by", "c=line", "--time-unit", 1000, "--censor", "type_i time=0.5"],
    "joint_progressive": ["--plan", "progressive_ii removals=(1*11,7)"],
    "first_failure": ["--by", "c=line", "--plan", "progressive_ii removals=2,2,0*11 group_size=4"],
    "joint_generalized_hybrid": [
        "--censor",
        "generalized_hybrid_i min_failures=25 failures=35 time=0.5",
    ],
    "joint_type_ii": ["--time-unit", 100, "--censor", "type_ii failures=80"],
}


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_each_papers_analysis(command, name):
    spec = reference("examples")[name]
    words = [DATA / spec["data"], "--family", spec["family"], *OPTIONS[name]]
    status, out, _ = command("fit", *words, "--bootstrap", 40_000, "--json")
    found = strict(out)
    assert (status, found["status"], found["message"]) == (0, "converged", None)
    assert found["log_likelihood"] == pytest.approx(spec["log_likelihood"], rel=1e-6)
    for ours, theirs in zip(found["parameters"], spec["parameters"], strict=True):
        assert all(ours[key] == theirs[key] for key in ("name", "line", "cause"))
        for key in ("estimate", "se"):
            assert ours[key] == pytest.approx(theirs[key], rel=1e-5)
        assert list(ours["intervals"]) == [
            "wald",
            "wald_log",
            "profile",
            "percentile",
            "studentized",
            "bca",
            "normal",
        ]
        for method in {"wald", "profile"} & set(theirs):
            assert ours["intervals"][method] == pytest.approx(theirs[method], rel=1e-5)
        for method in {"percentile", "studentized"} & set(theirs):
            gap = np.abs(np.subtract(ours["intervals"][method], theirs[method]))
            assert (gap < 4 * np.sqrt(2) * np.array(ours["interval_mc_se"][method])).all()


def test_a_posterior_and_quantities_as_json(command):
    spec = reference("examples")["joint_type_ii"]
    words = [DATA / spec["data"], "--family", "rayleigh", *OPTIONS["joint_type_ii"], "--json"]
    status, out, _ = command(
        "fit", *words, "--prior", "gamma(0.001,0.001)", "--linex", 2, "--times", 3
    )
    found = strict(out)
    assert (status, found["posterior"]["sampler"]) == (0, "exact")
    for ours, theirs in zip(found["parameters"], spec["parameters"], strict=True):
        for key in ("mean", "linex_a=2"):
            error = 4 * ours["posterior"]["mc_se"][key]
            assert ours["posterior"][key] == pytest.approx(
                theirs["posterior"][key], abs=error + 1e-8
            )
    reliability = found["quantities"][0]
    assert (reliability["name"], reliability["line"]) == ("reliability(3)", "conventional")
    assert reliability["estimate"] == pytest.approx(np.exp(-9 * (0.015324683 + 0.014145861)))
    assert list(reliability["intervals"]) == ["wald", "wald_log", "profile", "equal_tail", "hpd"]


def test_the_tables_and_the_report(command, tmp_path):
    report = tmp_path / "out.html"
    status, out, err = command(
        "fit", *MICE, *OPTIONS["joint_type_i"][2:], "--bootstrap", 2000, "--report", report
    )
    assert status == 0
    assert all("0.55% of the resamples are left out" in line for line in err.splitlines())
    for text in (
        "stop at time 0.5",
        "1.89087",
        "(1.4502, 2.3315)",
        "(1.4829, 2.3666)",
        "studentized",
    ):
        assert text in out
    assert "--bootstrap 2000" in report.read_text(encoding="utf-8")


def test_no_mle_is_status_3_with_nulls(command):
    status, out, err = command("fit", *MICE, "--bootstrap", 100, "--json")
    found = strict(out)
    assert (status, found["status"], found["log_likelihood"]) == (3, "no_mle", None)
    assert {row["estimate"] for row in found["parameters"]} == {None}
    assert "--time-unit" in found["message"]
    assert found["parameters"][0]["intervals"]["bca"] is None
    assert "burr12_scaled" in err


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("time\n1\n-4\n", [], "negative"),
        ("line,cause\na,b\n", [], "time"),
        ("time,status\n1,1\n2,0\n", ["--plan", "type_i time=3"], "contradicts"),
        ("time,status\n1,1\n2,0\n", ["--censor", "type_i time=3"], "complete data"),
        ("time\n1\n2\n", ["--plan", "__import__('os')"], "Unknown plan"),
        ("time\n1\n2\n", ["--by", "shape"], "NAME=VALUE"),
        ("time\n1\n2\n", ["--fixed", "shape=two"], "two"),
        ("time\n1\n2\n", ["--level", "95"], "0.95"),
        ("time\n1\n2\n", ["--bootstrap", "0"], "replications"),
        ("time\n1\n2\n", ["--log-linear", "scale=volts"], "volts"),
        (None, [], "data.csv"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(command, tmp_path, content, options, message):
    if content is not None:
        (tmp_path / "data.csv").write_text(content)
    status, out, err = command("fit", tmp_path / "data.csv", "--family", "weibull", *options)
    assert (status, out) == (2, "")
    assert message in err


def test_a_simulated_accelerated_test_fits_back(command, tmp_path):
    model = ["--family", "weibull", "--log-linear", "scale=log(volts)"]
    truth = {"shape": 2, "scale": 400, "scale:log(volts)": -2}
    plan = "type_i units=200 time=3"
    words = [word for name, value in truth.items() for word in ("--truth", f"{name}={value}")]
    _, out, _ = command(
        "simulate", *model, *words, "--plan", plan, "--covariate", "volts=10*100,20*100"
    )
    (tmp_path / "data.csv").write_text(out)
    _, out, _ = command("fit", tmp_path / "data.csv", *model, "--plan", plan, "--json")
    for row in strict(out)["parameters"]:
        assert abs(row["estimate"] - truth[row["name"]]) < 4 * row["se"]


def python(*words, **environment):
    clean = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}
    words = [sys.executable, *map(str, words)]
    return subprocess.run(
        words, capture_output=True, text=True, check=True, env=clean | environment
    )


def test_help_imports_neither_jax_nor_numpy():
    run = python("-X", "importtime", "-m", "jaxlife", "--help")
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "argparse" in imported
    assert not {"jax", "numpy", "pandas"} & imported


@pytest.mark.parametrize("modules", ["jax.numpy, jaxlife", "jaxlife, jax.numpy"])
def test_64_bit_mode_is_on_in_either_order_and_for_this_process_only(modules):
    code = f"import os, {modules}; print(jax.numpy.ones(1).dtype, os.getenv('JAX_ENABLE_X64'))"
    assert python("-c", code).stdout == "float64 None\n"


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(jl, name).__doc__ for name in jl.__all__)
    assert sorted([*jl._HOMES, *jl._MODULES]) == sorted(jl.__all__)


@pytest.mark.slow
def test_a_damaged_unwritable_or_unwanted_cache_costs_only_time(tmp_path):
    def run(cache, *options):
        words = ["-m", "jaxlife", "fit", DATA / "relief_times.csv", "--family", "exponential"]
        done = python(*words, *options, JAXLIFE_CACHE_DIR=str(cache))
        return done.stdout, done.stderr

    expected = run(tmp_path, "--no-cache")
    assert not list(tmp_path.iterdir())
    assert run(tmp_path) == expected
    entries = list(tmp_path.glob("*/*-cache"))
    assert entries
    for entry in entries:
        entry.write_bytes(b"damaged")
    assert run(tmp_path) == expected
    assert all(entry.read_bytes() != b"damaged" for entry in tmp_path.glob("*/*-cache"))
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "below") == expected


@pytest.mark.parametrize("option", ["--bootstrap", "--goodness-of-fit"])
def test_a_bad_count_is_refused_by_its_option(command, option):
    status, _, error = command("fit", *MICE, option, 1)
    assert status == 2 and f"of {option} must be a whole number from 2" in error
