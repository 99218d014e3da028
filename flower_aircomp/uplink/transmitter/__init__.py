"""A client's side: from its tensors to its update, and from that to its signal."""
