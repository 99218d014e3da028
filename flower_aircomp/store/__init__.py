"""The run folder: the reader, the writer and the migrations of each of its files."""
