"""Lifetime distributions, each defined by its cumulative hazard."""
