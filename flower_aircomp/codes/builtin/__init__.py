"""The built-in codes, a file each."""
