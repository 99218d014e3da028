"""The names of files, columns and metrics."""

import re
from collections.abc import Iterable
from pathlib import Path


def in_home(path: str | Path) -> Path:
    """Spell out `~` in a path. A name such as `~draft.csv` is of no user, and stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def first_few(names: Iterable[object]) -> str:
    """List up to six names for a message, and count the rest.

    >>> first_few(range(9))
    '0, 1, 2, 3, 4, 5 and 3 more'
    """
    shown = [str(name)[:40] for name in names]
    listed = ", ".join(shown[:6])
    if len(shown) > 6:
        return f"{listed} and {len(shown) - 6} more"
    return listed


def words_in(name: str) -> list[str]:
    """Split the name of a column or a metric into lower-case words.

    >>> words_in("valAccuracy"), words_in("Test/ACC_1")
    (['val', 'accuracy'], ['test', 'acc', '1'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]
