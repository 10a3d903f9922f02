"""Plots. Each draws on the matplotlib axes in `ax`, or on a new figure, and returns the axes."""

from jaxlife._plots.curves import hazard, incidence, survival
from jaxlife._plots.design import precision
from jaxlife._plots.draws import bootstrap, traces
from jaxlife._plots.forecast import forecast
from jaxlife._plots.life_stress import life_stress
from jaxlife._plots.paper import probability, residuals
from jaxlife._plots.profile import profile
from jaxlife._plots.region import region
from jaxlife._plots.study import bias, coverage
from jaxlife._plots.timeline import timeline

__all__ = [
    "bias",
    "bootstrap",
    "coverage",
    "forecast",
    "hazard",
    "incidence",
    "life_stress",
    "precision",
    "probability",
    "profile",
    "region",
    "residuals",
    "survival",
    "timeline",
    "traces",
]
