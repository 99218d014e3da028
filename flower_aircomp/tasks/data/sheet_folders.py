"""Which tables of a folder are for training, which for testing, and whose they are."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from flower_aircomp.base.text.names import words_in
from flower_aircomp.readers.tables import SUFFIXES, table_suffix
from flower_aircomp.tasks.data.tables import SPLITS, passed_over, words

_MAY_BE_PROSE = ".txt"


class SheetFiles(NamedTuple):
    """The files of one data set."""

    name: str
    train: Sequence[Path]
    test: Sequence[Path] = ()
    notes: Sequence[str] = ()

    @property
    def clients(self) -> list[str]:
        """The name of the client of each training file."""
        return [_stem(path.name) for path in self.train]


def sheets_in(folder: Path, names: list[str]) -> SheetFiles | None:
    """Choose among the `names` of a folder's files, or return None if none is a table."""
    # Excel keeps a file ~$NAME beside a workbook that is open.
    tables = [name for name in names if table_suffix(name) and not name.startswith("~$")]
    by_stem: dict[str, str] = {}
    for name in sorted(tables, key=lambda name: SUFFIXES.index(table_suffix(name))):
        by_stem.setdefault(_stem(name), name)  # a table may be there in several formats
    distinct = sorted(by_stem.values())
    tests = _of_part(distinct, "test")
    trains = [name for name in _of_part(distinct, "train") if name not in tests]
    if not trains:
        others = [
            name for name in distinct if not _of_part([name], "test") and not _is_readme(name)
        ]
        trains = [name for name in others if table_suffix(name) != _MAY_BE_PROSE] or others
    if not trains:
        return None
    return SheetFiles(
        str(folder),
        [folder / name for name in trains],
        [folder / name for name in tests],
        passed_over("tables", sorted({*tables} - {*trains, *tests})),
    )


def _stem(name: str) -> str:
    return Path(re.sub(r"(?i)\.gz$", "", name)).stem


def _of_part(names: list[str], part: str) -> list[str]:
    """Pick the files of a part, also TestData.csv, and mytest.csv beside mytrain.csv."""
    for word in SPLITS[part]:
        named = [name for name in names if word in (*words(name), *words_in(name))]
        if named:
            return named
    has_both = all(any(word in name.lower() for name in names) for word in SPLITS)
    return [name for name in names if has_both and part in name.lower()]


def _is_readme(name: str) -> bool:
    return _stem(name).lower() in ("readme", "license", "licence")
