"""Models in words."""

import numpy as np
import pytest
from scipy import special

import jaxlife as jl
from jaxlife._base.wrapper import unwrap
from jaxlife._model.base import traced_model
from jaxlife._model.description import _link, describe, values_text
from jaxlife._numerics.transforms import Range


def layout_of(model, lines=("1",), causes=("1",)):
    return traced_model(model).layout(lines, causes, ["celsius"])


@pytest.mark.parametrize(
    ("family", "words"),
    [
        ("burr12", "the Burr XII distribution: S(t) = (1 + t^c)^-k."),
        ("inverse_weibull", "the inverse Weibull distribution: S(t) = 1 - exp(-(scale/t)^shape)."),
        ("cure(exponential)", "S(t) = cured + (1 - cured) S0(t), where S0 is of the exponential"),
        ("mixture(exponential, rayleigh)", "S2 is of the Rayleigh distribution (S(t) = exp(-rate"),
    ],
)
def test_a_family_has_its_formula(family, words):
    assert words in " ".join(describe(layout_of(jl.Model(family)), False))


def test_sharing_fixed_values_and_covariates_are_said():
    terms = {"scale": "arrhenius(celsius)"}
    by = {"scale": "line", "scale:arrhenius(celsius)": "none"}
    model = jl.Model("weibull", by=by, fixed={"shape": 2}, log_linear=terms)
    words = " ".join(describe(layout_of(model, lines=("A", "B")), True))
    for part in (
        "one value of scale for each line",
        "one value of scale:arrhenius(celsius) for all units",
        "assumes that shape[A] = 2 and shape[B] = 2",
        "log(scale) = log(a) + b * 11605 / (celsius + 273.15)",
        "cumulative exposure",
    ):
        assert part in words


def test_values_name_only_the_lines_and_causes_that_differ():
    layout = layout_of(jl.Model("exponential"), causes=("wear", "crack"))
    assert values_text(layout, [2.0, 0.5]) == "rate[wear] = 2, rate[crack] = 0.5"


@pytest.mark.parametrize("ends", [(0, 1), (2, 5), (-1, 1), (1, np.inf), (0, np.inf), (-np.inf, 3)])
def test_the_formula_of_a_relation_is_the_link_that_is_used(ends):
    kind = Range(*ends)
    names = {"log": np.log, "logit": special.logit, "x": kind.constrain(np.float64(0.7))}
    assert eval(_link(kind).format("x"), names) == pytest.approx(0.7)


@pytest.mark.slow
def test_a_formula_takes_no_letter_that_is_in_use():
    sample = jl.read({"time": [90, 110, 20, 30], "b": [10, 10, 20, 20]}, covariates=["b"])
    fit = jl.fit(jl.Model("exponential", log_linear={"rate": "b"}), sample)
    assert "log(rate) = log(u) + v * b." in " ".join(describe(unwrap(fit).layout, False))
