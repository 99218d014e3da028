"""The notes that runs stored, as a report says them."""

import re
from collections import defaultdict
from collections.abc import Sequence

from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.run import Run

# A run folder stores its notes as text alone, so a radio cell's is known by its start.
_CELL_NOTE = "The cell gives "
_DIFFERS = "The clients' own SNRs differ by seed; each run's config.toml has them."


def notes_of(runs: Sequence[Run], groups: Sequence[SeedGroup]) -> list[str]:
    """Return each note once. Where radio cells' notes differ, each has its settings' names."""
    stored = [note for run in runs for note in run.about.get("notes", ())]
    notes = [note for note in dict.fromkeys(stored) if not note.startswith(_CELL_NOTE)]
    names_by_note = defaultdict(list)
    for group in groups:
        if note := _cell_note(group):
            names_by_note[note].append(group.name())
    for note, names in names_by_note.items():
        notes.append(note if len(names_by_note) == 1 else f"{'; '.join(names)}: {note}")
    return notes


def _cell_note(group: SeedGroup) -> str:
    """Return the sentences of the cell's note that hold for all seeds, or "" with no cell."""
    stored = [note for run in group.runs for note in run.about.get("notes", ())]
    by_seed = [re.split(r"(?<=\.) ", note) for note in stored if note.startswith(_CELL_NOTE)]
    if not by_seed:
        return ""
    first = by_seed[0]
    common = [sentence for sentence in first if all(sentence in other for other in by_seed)]
    if common != first:
        common.append(_DIFFERS)
    return " ".join(common)
