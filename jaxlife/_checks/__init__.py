"""Checks of a fit, comparisons of fits, and predictions from one."""
