"""Starting experiments: their settings, `run`, `compare` and `rank`."""
