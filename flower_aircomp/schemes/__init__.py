"""The published schemes by name. Each is one file under `builtin/`."""
