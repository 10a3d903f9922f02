"""What every layer uses and that needs no JAX: errors, limits, checks and display."""
