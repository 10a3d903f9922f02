"""Priors: their densities, their text, and which parameter gets which."""
