"""What a test saw: a flat table on the host, and padded blocks for the kernels."""
