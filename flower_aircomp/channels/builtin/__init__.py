"""The built-in channels, a file each."""
