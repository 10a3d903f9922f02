"""What a test saw: a flat table on the host, and padded arrays for the kernels."""
