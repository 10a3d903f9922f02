"""The built-in lifetime distributions. `jl.Family` is the base class for your own."""

from jaxlife._families.burr import BurrXII, LogLogistic, Lomax, ScaledBurrXII
from jaxlife._families.exponentiated import (
    ExponentiatedWeibull,
    GeneralizedExponential,
    InverseWeibull,
)
from jaxlife._families.gompertz import Chen, Gompertz, Kumaraswamy
from jaxlife._families.lognormal_gamma import Gamma, LogNormal
from jaxlife._families.weibull import Exponential, Rayleigh, Weibull, WeibullRate

__all__ = [
    "BurrXII",
    "Chen",
    "Exponential",
    "ExponentiatedWeibull",
    "Gamma",
    "GeneralizedExponential",
    "Gompertz",
    "InverseWeibull",
    "Kumaraswamy",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "Rayleigh",
    "ScaledBurrXII",
    "Weibull",
    "WeibullRate",
]
