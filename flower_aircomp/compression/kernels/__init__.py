"""The compiled transforms behind the built-in compressions."""
