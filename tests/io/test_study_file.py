"""Study files, and `jaxlife study`."""

import socket

import numpy as np
import pandas as pd
import pytest

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from tests.studies.support import METHODS, TOML, assert_same, run

pytestmark = pytest.mark.filterwarnings("ignore:.*a few extreme replications")


@pytest.fixture
def study(command, tmp_path):
    def call(text, *words, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return command("study", tmp_path / "study.toml", "--out", tmp_path / "out", *words)

    return call


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_what_python_does(encoding, study, tmp_path):
    status, out, _ = study(TOML.replace("\n", "\r\n"), encoding=encoding)
    assert (status, out) == (0, f"{run(METHODS)}\n")
    assert_same(jl.load_study(tmp_path / "out"), run(METHODS), rtol=0)


def test_estimates_and_a_report_on_request(study, tmp_path):
    report = tmp_path / "out" / "report.html"
    assert study(TOML, "--replications", 30, "--estimates", "--report", report)[0] == 0
    written, expected = (
        pd.read_csv(tmp_path / "out" / "estimates.csv"),
        run(METHODS, 30).estimates(),
    )
    assert list(written) == list(expected)
    numbers = ["replication", "estimate", "lower", "upper"]
    np.testing.assert_allclose(written[numbers], expected[numbers], rtol=1e-12)
    assert "--replications 30" in report.read_text(encoding="utf-8")


@pytest.mark.slow
def test_quantities_and_a_true_model(study, tmp_path):
    text = """
        family = "exponential"
        true_model = { family = "rayleigh" }
        truth = { rate = [1, 4] }
        plans = "complete units=8,8"
        of = [{ quantity = "ratio", of = { quantity = "quantile", p = 0.5 }, first=1, second=2 }]
    """
    assert study(text, "--replications", 10)[0] == 0
    row = unwrap(jl.load_study(tmp_path / "out")).rows[0]
    assert (row.parameter, row.line) == ("ratio of quantile(0.5)", "1 / 2")
    assert row.true == pytest.approx(2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications = 24", "replicatoins = 24", "'replicatoins'. Did you mean 'replications'"),
        ('family = "exponential"', "", "no family"),
        ('"exponential"', '"exponental"', "Unknown family"),
        ('"exponential"', "2024-01-01", "not a family"),
        ("seed = 5", "seed = 1.5", "seed must be"),
        ("seed = 5", "seed = ", "not valid TOML"),
        ("seed = 5", "seed = " + "[" * 2000 + "]" * 2000, "too deeply"),
        ("seed = 5", "of = " + "[" * 50 + "]" * 50, "too deeply"),
        ("seed = 5", 'of = [{ quantity = "function" }]', "Unknown quantity 'function'"),
        ("seed = 5", 'of = [{ quantity = "hazard", tme = 1 }]', "'tme'"),
        ("seed = 5", 'true_model = { famly = "weibull" }', "'famly'"),
        ("seed = 5", "covariates = 3", "covariates must map"),
        ("seed = 5", 'causes = "two"', "causes must be"),
        ("rate = 2.0", "rat = 2.0", "Truth 1 under plan 1: Unknown parameter 'rat'"),
        ("rate = 2.0", 'rate = "2"', "rate must be a number"),
        ("rate = 2.0", "rate = nan", "The true rate"),
        ("{ rate = 2.0 }", "2.0", "truth must be a dict"),
        ("failures = 10", "failures = 21", "Plan 1: The plan waits for failure 21"),
        ("failures = 10", "failure = 10", "Plan 1: Unknown argument of type_ii 'failure'"),
        ("units = 20", "units = 1e11, truth = 0", "number of its truth"),
        ('plan = "type_ii", ', "", "must name its plan"),
        ('method = "mle"', 'method = "mle", prior = "x"', "Method 1: Unknown key"),
        ('method = "mle"', 'method = "mle", label = 3', "label must be text"),
        ('method = "mle"', 'label = "a"', "Unknown method"),
        ("gamma(3,2)", "gama(3,2)", "gama"),
        ("linex = 2", 'sampler = "hmc"', "'hmc'"),
        ("linex = 2", "sampler = [1]", "sampler"),
        ("linex = 2", "draws = -1", "draws"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_file_is_refused_by_name_before_any_work(old, new, message, study, tmp_path):
    assert old in TOML
    status, out, err = study(TOML.replace(old, new))
    assert (status, out) == (2, "")
    assert message in err
    assert not (tmp_path / "out").exists()


def test_wrong_options_are_refused_before_any_work(study, command, tmp_path):
    assert "does not exist" in study(TOML, "--report", tmp_path / "missing" / "report.html")[2]
    assert "needs an address" in study(TOML, "--scheduler", "")[2]
    assert command("study", tmp_path / "missing.toml", "--out", tmp_path / "out")[0] == 2
    assert not (tmp_path / "out").exists()


def test_a_scheduler_that_does_not_answer_is_bad_input(study):
    dask = pytest.importorskip("dask")
    with socket.socket() as mine, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        mine.bind(("127.0.0.1", 0))  # held, so that no one else can listen there
        status, _, err = study(TOML, "--scheduler", f"tcp://127.0.0.1:{mine.getsockname()[1]}")
    assert status == 2
    assert "Cannot reach a Dask scheduler" in err
