"""The one place that compiles programs, pads batches, starts threads and picks devices."""
