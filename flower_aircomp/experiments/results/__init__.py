"""What run folders hold, as tables and as curves."""
