"""The built-in impairments, a file each."""
