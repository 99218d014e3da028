"""What every package may use: errors, specs, registries, random streams, kernels and processes."""
