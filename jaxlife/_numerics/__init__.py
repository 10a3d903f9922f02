"""Special functions and solvers. Importing this turns on JAX's 64-bit mode."""

import jax

# For the process, because under a context manager gradients come out wrong without a word.
jax.config.update("jax_enable_x64", True)
