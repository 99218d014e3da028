"""A file for each scheme, or for the schemes of one paper."""
