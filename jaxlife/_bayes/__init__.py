"""Bayesian inference: the posterior density, its samplers, and summaries of their draws."""
