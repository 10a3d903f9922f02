"""Samples drawn from a model under a plan."""
