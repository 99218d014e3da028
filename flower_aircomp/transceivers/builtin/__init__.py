"""The built-in transceivers, a file each."""
