"""The errors that a user is meant to read."""

import difflib
from collections.abc import Iterable


class AirCompError(Exception):
    """A failure whose message names the cause; the command line shows it without a traceback."""


class SettingError(AirCompError, ValueError):
    """A setting, a spec or an input file that cannot be used."""


class RunFailedError(AirCompError):
    """A run ended by its own settings and code, as when it diverged. Another try would too."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Say which of `choices` is nearest to a mistyped `word`, or list them all.

    >>> suggest("balnced", ["analog", "balanced"])
    "Did you mean 'balanced'?"
    >>> suggest("rounds", ["bound", "num-server-rounds"])
    "Did you mean 'num-server-rounds'?"
    >>> suggest("noniid", ["iid", "dirichlet"])
    'Choose from: iid, dirichlet.'
    """
    choices = list(choices)
    # A word that adds much to a choice, as "noniid" does, is no slip of the finger.
    alike = [one for one in choices if not (word.endswith(one) and len(word) > len(one) + 2)]
    holding = [one for one in choices if word in one.split("-")]
    nearest = difflib.get_close_matches(word, holding or alike, n=1, cutoff=0 if holding else 0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none."
