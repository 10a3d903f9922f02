"""The built-in lifetime distributions, and ways to combine them. For your own, see `jl.Family`."""

from jaxlife._families.burr import BurrXII, LogLogistic, Lomax, ScaledBurrXII
from jaxlife._families.combine import cure, mixture, scaled, threshold
from jaxlife._families.exponentiated import (
    ExponentiatedWeibull,
    GeneralizedExponential,
    InverseWeibull,
)
from jaxlife._families.first_passage import BirnbaumSaunders, InverseGaussian
from jaxlife._families.generalized_gamma import GeneralizedGamma
from jaxlife._families.gompertz import Chen, Gompertz, Kumaraswamy
from jaxlife._families.lindley import Lindley
from jaxlife._families.lognormal_gamma import Gamma, LogNormal
from jaxlife._families.threshold import Pareto
from jaxlife._families.weibull import Exponential, Rayleigh, Weibull, WeibullRate

__all__ = [
    "BirnbaumSaunders",
    "BurrXII",
    "Chen",
    "Exponential",
    "ExponentiatedWeibull",
    "Gamma",
    "GeneralizedExponential",
    "GeneralizedGamma",
    "Gompertz",
    "InverseGaussian",
    "InverseWeibull",
    "Kumaraswamy",
    "Lindley",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "Pareto",
    "Rayleigh",
    "ScaledBurrXII",
    "Weibull",
    "WeibullRate",
    "cure",
    "mixture",
    "scaled",
    "threshold",
]
