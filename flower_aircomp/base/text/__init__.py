"""Text and tables as people save and read them, figures, and digests."""
