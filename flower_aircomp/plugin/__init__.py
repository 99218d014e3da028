"""The strategy, the mod, and the messages between them."""
