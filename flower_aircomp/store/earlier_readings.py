"""The settings with which a run of format 1 to 3 reads its files as it did then.

Those releases guessed where this one asks. A run's notes say what they guessed, so no file is read.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any

from flower_aircomp.channels.gain_files.stored import AXES
from flower_aircomp.config import run_config
from flower_aircomp.readers.tables import table_suffix

_SHAPE = re.compile(r" is read as (\d+) rounds?, (\d+) clients?, (\d+) subcarriers?, (\d+) anten")
_EMPTY_SUBCARRIERS = "of its subcarriers are 0 for everyone"
_GUESSED_LABEL = re.compile(r"The labels are in column .*, the last\.")
_COLUMN = r"""'(?:[^'\\]|\\.)*'|"[^"]*"|\d+"""
_COUNTERS = re.compile(rf"counter, passed over: ((?:(?:{_COLUMN})(?:, )?)+)")


def of_gains(config: Mapping[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """Real gains were amplitudes, and the axes were in the order of `AXES`."""
    key = run_config.names_in(config).get("channel", "")
    spec = str(config.get(key))
    if not spec.startswith("file:"):
        return {}
    if not re.search("[:,]unit=", spec):
        spec += ",unit=amplitude"
    for note in notes:
        shape = _SHAPE.search(note)
        if shape and not re.search("[:,]axes=", spec):
            lengths = dict(zip(AXES, map(int, shape.groups()), strict=True))
            lengths["subcarrier"] += _EMPTY_SUBCARRIERS in note
            long_axes = [axis for axis, length in lengths.items() if length > 1]
            spec += f",axes={'/'.join(long_axes or ['client'])}"
    return {key: spec}


def of_samples(config: Mapping[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """The last column was the label, some counters were dropped, and targets kept their unit."""
    settings: dict[str, Any] = {}
    if config.get("task") == "regression":
        settings["standardize-targets"] = False
    text = "\n".join(notes)
    guessed = _GUESSED_LABEL.search(text)
    counters = _COUNTERS.search(text)
    tells_of_columns = "The columns are read as features" in text or "labels are in column" in text
    if not (tells_of_columns or table_suffix(str(config["dataset"]))):
        return settings
    settings["keep-columns"] = "*"
    if guessed:
        settings["label-column"] = "last"
    if counters:
        dropped = [str(ast.literal_eval(name)) for name in re.findall(_COLUMN, counters[1])]
        # An unnamed counter is shown by its number, and a comma cannot stand in this list.
        names = [config.get("ignore-columns", ""), *(name for name in dropped if "," not in name)]
        settings["ignore-columns"] = ",".join(filter(None, names))
    return settings
