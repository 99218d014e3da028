"""One file for each result of a paper that `aircomp reproduce` draws again."""
