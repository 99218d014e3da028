"""How values are brought into the code's range: `plain`, `clipped` or `private`.

Each is one object, with the client's half and the server's half side by side.
"""
