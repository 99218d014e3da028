"""The compiled encoders and decoders behind the built-in codes."""
