"""Writes the table of what cannot be combined into the page of the settings."""

import re
from pathlib import Path

from flower_aircomp.uplink.combinations import REFUSALS

PAGE = Path(__file__).parents[2] / "docs/settings.md"
_HEAD = "| this | cannot go with |\n|---|---|\n"


def table() -> str:
    """The table in Markdown, with a row for each first thing."""
    seconds: dict[str, list[str]] = {}
    for refusal in REFUSALS:
        seconds.setdefault(refusal.first, []).append(refusal.second)
    return _HEAD + "".join(f"| {first} | {'; '.join(rest)} |\n" for first, rest in seconds.items())


if __name__ == "__main__":
    PAGE.write_text(re.sub(re.escape(_HEAD) + r"(\|.*\n)*", lambda _: table(), PAGE.read_text()))
