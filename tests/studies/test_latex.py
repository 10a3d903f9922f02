"""A study's tables in LaTeX."""

import shutil
import subprocess

import pytest

import jaxlife as jl
from jaxlife._studies import latex
from jaxlife._studies.tables import PaperTable
from tests.studies.test_study_folder import STORED, figure, run


@pytest.mark.parametrize(
    ("text", "typeset"),
    [
        ("-0.12 (0.03)*", r"\ensuremath{-}0.12 (0.03)\rlap{*}"),
        ("1.2e-09 (3e+10)", r"1.2$\times10^{-9}$ (3$\times10^{10}$)"),
        ("-inf", r"\ensuremath{-}\ensuremath{\infty}"),
        ("98-100", r"98\textendash{}100"),
    ],
)
def test_figures_are_typeset_as_numbers(text, typeset):
    assert latex._figure(text) == typeset


def test_a_row_has_a_parameter_an_estimator_and_its_measures():
    result = jl.load_study(STORED)
    bias = figure(result, plan=1, method="mle", measure="bias")
    text = result.to_latex(measures=["bias"])
    assert r"Parameter & Estimator & Bias & Used \\" in text
    assert rf"rate & mle & {bias.value:.2f} ({bias.mc_se:.2f}) & 12 \\" in text


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_it_compiles_and_fits_the_page(tmp_path):
    result = run({"method": "mle", "label": "[\u03bb_1 & \u00e9] \\input{x} 100% of a long label"})
    tables = result.to_latex(measures=["mean", "median", "bias", "mse", "rmse", "coverage"])
    head = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{head}\n{tables}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log


def test_a_page_breaks_only_before_a_row_with_its_label():
    rows = [["rate", "a", "1"], ["", "b", "2"], ["shape", "a", "3"], *[["", "b", "4"]] * 30]
    text = latex._table(PaperTable("Bias.", ["parameter", "estimator", "bias"], rows, 2))
    held = [line.endswith("*") for line in text.split("\\endfoot\n")[1].splitlines()[:-1]]
    assert held == [True, False, *[True] * 20, *[False] * 11]
