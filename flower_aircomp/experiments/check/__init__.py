"""`aircomp check`: a user's program as stock Flower, against the same over a perfect channel."""
