"""Whether an app has seeded Python's global generator, with which Flower samples clients.

Nothing is patched to learn that. The generator's state is noted before the app's code runs, and
an app that seeds it, or draws from it, leaves another one.
"""

import random

_untouched = [random.getstate()]
"""The state when this package was imported, or when a runtime was about to load the app."""


def start_from(seed: object) -> None:
    """Before a runtime loads an app, give the generator a state that only the run's seed fixes."""
    random.seed(f"before the app of the seed {seed}")
    _untouched[0] = random.getstate()


def app_key() -> int:
    """Return a number that follows from the app's use of the generator, or 0 if it made none."""
    state = random.getstate()
    if state == _untouched[0]:
        return 0
    copy = random.Random()
    copy.setstate(state)
    return copy.getrandbits(63)
