"""The local runtime: one long-lived process a client.

Flower's deployment runtime starts a process for every message and sleeps between polls, so its
rounds take seconds. Here they take milliseconds.
"""
