"""What links a client's updates from round to round: nothing, an error, or a reference.

Each is one object, with the client's half and the server's half side by side.
"""
