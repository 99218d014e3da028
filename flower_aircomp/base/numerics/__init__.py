"""Random streams, compiled kernels, and the spread of measurements."""
