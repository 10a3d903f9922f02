"""Functions of the parameters, for `of=` in intervals, and as targets of studies and designs."""

from jaxlife._quantities.quantities import (
    acceleration_factor,
    cause_probability,
    difference,
    fails_first,
    function,
    hazard,
    incidence,
    mean_life,
    mean_residual_life,
    quantile,
    ratio,
    reliability,
    standard_deviation,
    stress_strength,
)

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
