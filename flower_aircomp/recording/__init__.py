"""What runs inside a ServerApp to write its run folder: the log of rounds, and checkpoints."""
