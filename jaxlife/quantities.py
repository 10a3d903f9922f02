"""Functions of the parameters, for `of=` in intervals, and as targets of studies and designs."""

from jaxlife._quantities.quantities import (
    cause_probability,
    difference,
    fails_first,
    function,
    hazard,
    incidence,
    mean_life,
    quantile,
    ratio,
    reliability,
)

__all__ = [
    "cause_probability",
    "difference",
    "fails_first",
    "function",
    "hazard",
    "incidence",
    "mean_life",
    "quantile",
    "ratio",
    "reliability",
]
