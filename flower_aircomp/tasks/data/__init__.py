"""Data sets: a file for each format, which `sources` chooses and `dataset` brings to one form."""
