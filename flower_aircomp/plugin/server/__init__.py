"""The server's side: the strategy, and a round."""
