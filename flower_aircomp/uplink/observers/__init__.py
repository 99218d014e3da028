"""What looks at a round and cannot change it: diagnostics, warnings and records."""
