"""Every file in examples/ runs, at a small size."""

import runpy
import sys

import matplotlib
import numpy as np
import pytest

import jaxlife as jl
from jaxlife._io.study_file import read_study
from jaxlife._studies.grid import build_grid
from tests.support import ROOT, reference

EXAMPLES = ROOT / "examples"
CELLS = {
    "first_failure": 24,
    "joint_generalized_hybrid": 20,
    "joint_progressive": 18,
    "joint_type_i": 16,
    "joint_type_ii": 18,
}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxlife.InferenceWarning")]


def each(pattern):
    return pytest.mark.parametrize("path", sorted(EXAMPLES.glob(pattern)), ids=lambda p: p.name)


def test_every_paper_has_a_script_and_a_study():
    names = {path.name for path in EXAMPLES.iterdir()}
    assert {
        f"{paper}.{kind}" for paper in reference("examples") for kind in ("py", "toml")
    } <= names


@each("*.py")
def test_script(path, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    monkeypatch.setenv("JAXLIFE_EXAMPLE_SMALL", "1")
    monkeypatch.setattr(sys, "argv", [str(path)])
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(path), run_name="__main__")
    plt.close("all")
    assert capsys.readouterr().out or any(tmp_path.iterdir())
    if path.stem in CELLS:
        expected = reference("examples")[path.stem]["log_likelihood"]
        assert names["fit"].log_likelihood == pytest.approx(expected, rel=1e-5)


@each("*.toml")
def test_study_file(path):
    """The whole grid is checked, and its first plan is run: each other shape is a compilation."""
    given = read_study(path)
    models = given["model"], given.get("true_model", given["model"])
    defaults = {"of": None, "level": 0.95, "key": 0, "causes": None, "covariates": None}
    options = {name: given.get(name, value) for name, value in defaults.items()}
    grid = given["truth"], given["plans"], given.get("methods", "mle")
    cells, _ = build_grid(*models, *grid, **options)
    assert len(cells) == CELLS.get(path.stem, len(cells))

    plan = {"plan": cells[0].plan}
    result = jl.study(**{**given, "plans": plan, "replications": 4})
    table = result.table()
    assert set(table["method"]) == {method.label for cell in cells for method in cell.methods}
    assert np.isfinite(table[table["measure"] == "median"]["value"]).all()
