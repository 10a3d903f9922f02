"""Functions of the parameters: distributions, reliability, life and the like."""
