"""The two interfaces of a round, for clients and a medium in this process."""
