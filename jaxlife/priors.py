"""Priors for `jl.posterior`. Each is a density of a parameter on its natural scale."""

from jaxlife._priors.densities import (
    Flat,
    Gamma,
    Joint,
    LogDensity,
    LogFlat,
    LogNormal,
    Normal,
    Uniform,
)

__all__ = ["Flat", "Gamma", "Joint", "LogDensity", "LogFlat", "LogNormal", "Normal", "Uniform"]
