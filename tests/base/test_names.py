"""jaxlife's own names are taken in any letter case, and results use the canonical one."""

import json
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife._base import checks
from jaxlife._families.registry import BUILT_IN
from jaxlife._plans.named import NAMED
from tests.studies.support import MODEL, run

ROWS = pd.DataFrame({"time": [1, 2, 3, 5, 8, 13], "line": list("AAAbbb")})


@given(st.sampled_from([*BUILT_IN, *NAMED, "D"]), st.randoms())
def test_any_mixture_of_cases_gives_the_name(name, rng):
    typed = "".join(rng.choice([char.lower(), char.upper()]) for char in name)
    assert checks.choice("name", typed, [*BUILT_IN, *NAMED, "D"]) == name


def test_an_unknown_name_is_quoted_as_typed():
    with pytest.raises(jl.InputError, match=r"'WEIBUL'\. Did you mean 'weibull'"):
        jl.Model("WEIBUL")


def test_labels_and_parameters_keep_their_case():
    assert set(jl.read(ROWS).lines) == {"A", "b"}
    with pytest.raises(jl.InputError, match="Unknown parameter"):
        jl.Model("weibull", fixed={"Shape": 1})
    assert set(run([{"method": "MLE", "label": "MLE"}]).table().method) == {"MLE"}


@pytest.mark.slow
def test_results_use_the_canonical_names():
    model, sample = jl.Model("Exponential", by={"rate": "Line"}), jl.read(ROWS)
    assert repr(model) == repr(jl.Model("exponential", by={"rate": "line"}))
    fit, posterior = (
        jl.fit(model, sample),
        jl.posterior(model, sample, "Gamma(1,1)", sampler="EXACT"),
    )
    assert posterior.sampler == "exact"
    sources = {"Profile": fit, "HPD": posterior, "WALD": jl.sandwich(fit), "BCa": jl.bootstrap(fit)}
    for name, source in sources.items():
        assert repr(source.interval(name)) == repr(source.interval(name.lower()))
    assert jl.compare(sample, ["EXPONENTIAL"], criterion="BIC").criterion == "bic"
    assert "Weibull" in jl.plots.probability(fit, paper="WEIBULL").get_ylabel()


def test_a_design_takes_any_case(command):
    names = {"criterion": "a", "search": "Exhaustive", "method": "Quadrature"}
    best = jl.optimal_plan(MODEL, {"rate": 1}, plan="Type_II", units=6, failures=3, **names)
    assert (best.criterion, best.search, best.method) == ("A", "exhaustive", "quadrature")
    words = (
        "design --family EXPONENTIAL --truth rate=1 --plan TYPE_II --units 6 --failures 3 --json"
    )
    flags = [f"--{flag}={name}" for flag, name in names.items()]
    assert json.loads(command(*words.split(), *flags, "--of", "Mean_Life")[1])["criterion"] == "A"


def test_a_study_in_capitals_is_the_same_study(command, tmp_path):
    plain = """
        family = "exponential"
        replications = 24
        truth = [{ rate = 2.0 }]
        plans = [{ plan = "type_ii", units = 20, failures = 10 }]
        methods = [{ method = "mle", intervals = ["wald"] }]
        of = ["parameters", "mean_life"]
    """
    loud = re.sub('".*?"', lambda name: name[0].upper(), plain)
    stored = []
    for text in (loud, plain):  # the second resumes the first, which another study could not
        (tmp_path / "study.toml").write_text(text)
        assert command("study", tmp_path / "study.toml", "--out", tmp_path / "out")[0] == 0
        stored.append(jl.load_study(tmp_path / "out").table())
    assert stored[0].equals(stored[1])
    assert set(stored[0].method) == {"mle"}


def test_a_transform_takes_any_case():
    model = jl.Model("weibull", log_linear={"scale": ["Arrhenius(T)", "LOG(V)"]})
    assert "['arrhenius(T)', 'log(V)']" in repr(model)
