"""The built-in lifetime distributions. `jl.Family` is the base class for your own."""

from jaxlife._families.burr import BurrXII
from jaxlife._families.weibull import Exponential, Rayleigh, Weibull

__all__ = ["BurrXII", "Exponential", "Rayleigh", "Weibull"]
