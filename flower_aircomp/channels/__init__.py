"""The channel: gains, superposition and noise."""
