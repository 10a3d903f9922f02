"""Estimates without a family, tests of a fit, and comparisons of fits."""
