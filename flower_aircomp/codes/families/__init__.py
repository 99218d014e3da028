"""Base classes that several built-in codes share."""
