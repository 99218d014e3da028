"""A user's own files and stages: loading them, and seeing what they hold."""
