"""The server's side of one slot: its radio, its plan, and the decoding of its sum."""
