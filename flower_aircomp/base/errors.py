"""The errors that a user is meant to read."""

import difflib
from collections.abc import Iterable


class AirCompError(Exception):
    """The base class of the errors that this package raises for a user to read.

    Its message names the cause, and the command line shows it without a traceback. The error for
    a setting or an input file that cannot be used is also a `ValueError`.

    Examples
    --------
    >>> from flower_aircomp import AirComp
    >>> try:
    ...     AirComp(code="balnced")
    ... except AirCompError as error:
    ...     print(error)
    code='balnced': no code is named 'balnced'. Did you mean 'balanced'?
    """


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
    alike = [
        choice for choice in choices if not (word.endswith(choice) and len(word) > len(choice) + 2)
    ]
    holding = [choice for choice in choices if word in choice.split("-")]
    if holding:
        nearest = difflib.get_close_matches(word, holding, n=1, cutoff=0)
    else:
        nearest = difflib.get_close_matches(word, alike, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none."
