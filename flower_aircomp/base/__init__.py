"""What every room may use: errors, specs, registries, random streams, kernels and processes."""
