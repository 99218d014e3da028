"""`aircomp rank`: every scheme on the same task, at equal channel uses."""
