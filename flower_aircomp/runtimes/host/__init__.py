"""The warm process that local and inline runs are forked from, so that each starts at once.

It loads libraries, kernels and the reference app's data. It runs none of a user's code, so nothing
leaks from one run to the next. It starts no thread and opens no gRPC channel, since those do not
survive a fork.
"""
