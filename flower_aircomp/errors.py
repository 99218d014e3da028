"""The errors that a user is meant to read."""

import difflib
from collections.abc import Iterable


class AirCompError(Exception):
    """A failure whose message names the cause; the command line shows it without a traceback."""


class SettingError(AirCompError, ValueError):
    """A setting, a spec or an input file that cannot be used."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Say which of `choices` is nearest to a mistyped `word`, or list them all.

    >>> suggest("balnced", ["analog", "balanced"])
    "Did you mean 'balanced'?"
    """
    choices = list(choices)
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none."
