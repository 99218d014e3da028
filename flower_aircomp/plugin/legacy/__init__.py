"""The entries for apps of Flower's legacy API."""
