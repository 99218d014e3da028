"""The one launcher of child processes. No child outlives the process that started it.

`children.Child` calls a function in a new process. On Linux a `fork_server` forks that process, so
that it starts with its libraries loaded. Elsewhere it is spawned as a new Python. Parent and child
talk through a `connection.Connection` either way.
"""
