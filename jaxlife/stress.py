"""Stress that changes in time. A profile stands wherever a covariate's value does, one a line."""

from jaxlife._sample.profiles import ramp, steps

__all__ = ["ramp", "steps"]
