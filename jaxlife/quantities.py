"""Functions of the parameters, for `of=` in intervals, and as targets of studies and designs."""

from jaxlife._quantities.contrasts import acceleration_factor, difference, ratio
from jaxlife._quantities.of_line import (
    cause_probability,
    hazard,
    incidence,
    mean_life,
    mean_residual_life,
    quantile,
    reliability,
    standard_deviation,
)
from jaxlife._quantities.own_function import function
from jaxlife._quantities.systems import fails_first, stress_strength

__all__ = [
    "acceleration_factor",
    "cause_probability",
    "difference",
    "fails_first",
    "function",
    "hazard",
    "incidence",
    "mean_life",
    "mean_residual_life",
    "quantile",
    "ratio",
    "reliability",
    "standard_deviation",
    "stress_strength",
]
