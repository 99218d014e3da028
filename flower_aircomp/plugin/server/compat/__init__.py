"""Apps as they are: Flower's legacy API, and the watch on a user's own aggregation."""
