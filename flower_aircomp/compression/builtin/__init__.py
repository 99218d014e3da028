"""The built-in compressions, a file each."""
