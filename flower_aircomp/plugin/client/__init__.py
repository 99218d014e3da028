"""A client's side: the mod, and the update that waits between a round's two steps."""
