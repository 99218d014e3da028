"""Experiments: their settings, run folders, comparisons and reports."""
