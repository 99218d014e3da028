"""The seeding of Python's global generator, with which Flower samples clients."""

import random

from flower_aircomp.base.app_seed import app_key
from flower_aircomp.base.numerics.streams import stream_key


class Sampling:
    """Makes each round's sample depend on the run's seed, the round, and any seed of the app's.

    It takes the generator over as the app has left it, and `give_back` restores that state.
    """

    def __init__(self) -> None:
        self._state = random.getstate()
        self._app_key = app_key()

    def seed_round(self, seed: int, server_round: int) -> None:
        """Seed the generator. Round 0 is the draw of the client that gives the first model."""
        random.seed(int(stream_key(seed, "sampling", server_round)) ^ self._app_key)

    def give_back(self) -> None:
        """Leave the generator as the app had it."""
        random.setstate(self._state)
