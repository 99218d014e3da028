"""Which columns of a table of samples are its label, its owner and its features."""

import shlex
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.names import first_few, words_in
from flower_aircomp.readers.tables.columns import FEWEST_ROWS, Column
from flower_aircomp.tasks.data.tables import ReadOptions, words

LABELS = ("label", "labels", "class", "classes", "target", "category", "y")
LAST = "last"
"""As `label-column`, it means the last column that has no other role."""
ALL = "*"
"""In `keep-columns`, it means every column that would be refused as a counter."""
_FEW_CLASSES = 20


class Roles:
    """The roles of a table's columns. `by_file` gives a column's values in each training file."""

    def __init__(
        self,
        where: str,
        columns: list[Column],
        wanted: ReadOptions,
        by_file: Callable[[Column], list[NDArray[Any]]],
    ) -> None:
        self._where = where
        self._columns = columns
        self._by_file = by_file
        self._has_header = any(column.name for column in columns)
        self._names = [one.name if self._has_header else str(one.number) for one in columns]
        self._keys = [clean_key(name) for name in self._names]
        self._ignored = self._listed(wanted.ignore_columns, "ignore-columns")
        self._kept = self._listed(wanted.keep_columns, "keep-columns")
        for column in set(self._ignored) & set(self._kept):
            raise SettingError(f"keep-columns and ignore-columns both name {column.shown}.")
        clients = [columns[place] for place in wanted.client_columns(where, self._names)]
        clients = [column for column in clients if column not in self._ignored]
        self.owner = clients[0] if clients else None
        taken = {*self._ignored, *clients} - {*self._kept}
        free = [column for column in columns if column not in taken and not column.is_blank]
        indices = [
            column
            for column in free
            if column not in self._kept and self._is_an_index(column, column is free[0])
        ]
        free = [column for column in free if column not in indices]
        self.label = self._label(wanted.label_column, free)
        self.features = [column for column in free if column is not self.label]
        self._indices = [column for column in indices if column is not self.label]
        if not self.features:
            advice = " keep-columns makes a counter a feature." if self._indices else ""
            raise SettingError(
                f"{where} has no column of features beside {self.label.shown}.{advice}"
            )
        if ALL not in _split(wanted.keep_columns):
            self._refuse_counters()

    def _listed(self, names: str, setting: str) -> list[Column]:
        listed = [name for name in _split(names) if (name, setting) != (ALL, "keep-columns")]
        return [column for name in listed for column in self._named(name, setting)]

    def _named(self, name: str, setting: str) -> list[Column]:
        """Find the columns of this name, or else the one of this number."""
        wanted = clean_key(name)
        matches = [one for one, key in zip(self._columns, self._keys, strict=True) if key == wanted]
        if not matches and name.isdecimal() and 0 < int(name) <= len(self._columns):
            return [self._columns[int(name) - 1]]
        if not matches:
            hint = "It has no header, so give a number."
            if self._has_header:
                hint = suggest(name, self._names[:40])
            raise SettingError(
                f"{self._where} has no column {name!r}, which {setting} names. {hint}"
            )
        return matches

    def _label(self, name: str, free: list[Column]) -> Column:
        if clean_key(name) == LAST and LAST not in self._keys and free:
            return free[-1]
        if name:
            matches = self._named(name, "label-column")
            if matches[0] in self._ignored:
                raise SettingError(f"label-column and ignore-columns both name {name!r}.")
        else:
            # Beside an x, a y is a coordinate.
            usual = LABELS[:-1] if {"x", *LABELS[:-1]} & set(self._keys) else LABELS
            matches = [column for column in free if clean_key(column.name) in usual]
        if len(matches) > 1:
            raise SettingError(
                f"In {self._where}, both {matches[0].shown} and {matches[1].shown} could hold the "
                "labels. Name one in label-column, by its name or its number."
            )
        if not matches:
            raise SettingError(self._ask_for_the_label(free))
        return matches[0]

    def _ask_for_the_label(self, free: list[Column]) -> str:
        of_labels = [column.shown for column in free if words(column.name)[0] in LABELS[:-1]]
        if len(of_labels) > 1:
            return (
                f"In {self._where}, {first_few(of_labels)} look like one-hot labels. Put the "
                "labels into one column. If one of them holds the labels, name it in label-column."
            )
        likely = [column for column in reversed(free) if _may_hold_classes(column)]
        likely = list(dict.fromkeys([*free[-1:], *likely]))
        return (
            f"In {self._where}, no column is named as the label. The likely ones are "
            f"{first_few(column.shown for column in likely) or 'none'}. Set label-column to the "
            f"name or the number of the right one, or give label-column={LAST}."
        )

    def _is_an_index(self, column: Column, is_first: bool) -> bool:
        """Whether a column only names the rows, and its name says so or it has none."""
        if not self._has_header:
            return self._counts_the_rows(column, with_gaps=False)
        if is_first and (column.is_unnamed or words_in(column.name) in (["id"], ["index"])):
            return True
        if not (column.is_named_an_index or column.is_unnamed):
            return False
        has_ids = column.is_whole or column.values.dtype == object
        return has_ids and all(len(set(ids)) == len(ids) for ids in self._by_file(column))

    def _counts_the_rows(self, column: Column, with_gaps: bool) -> bool:
        """Whether each file has distinct whole numbers: all of a range, or `with_gaps` in order."""
        parts = self._by_file(column)
        if sum(len(part) - 1 for part in parts) < FEWEST_ROWS - 1 or not column.is_whole:
            return False

        def counts(part: NDArray[Any]) -> bool:
            if int(part.max()) - int(part.min()) == len(part) - 1:
                return len(np.unique(part)) == len(part)
            is_in_order = (part[1:] > part[:-1]).all() or (part[1:] < part[:-1]).all()
            return with_gaps and bool(is_in_order)

        return all(map(counts, parts))

    def _refuse_counters(self) -> None:
        counters = [
            column
            for column in self.features
            if column not in self._kept and self._counts_the_rows(column, with_gaps=True)
        ]
        if counters:
            raise SettingError(
                f"In {self._where}, these columns count up or down in distinct whole numbers: "
                f"{first_few(column.shown for column in counters)}. Such a row number can reveal "
                "the label. If they are true features, add "
                f"{self._advice('keep-columns', [*self._kept, *counters])}, and else add "
                f"{self.advice_to_ignore(counters)}"
            )

    @property
    def notes(self) -> list[str]:
        """How the columns are read, for a run to print."""
        owners = [self.owner] if self.owner else []
        by_role = {
            "features": self.features,
            "label": [self.label],
            "owner": owners,
            "counter, passed over": self._indices,
        }
        others = {column for columns in by_role.values() for column in columns}
        by_role["ignored"] = [column for column in self._columns if column not in others]
        parts = [
            f"{role}: {first_few(column.shown for column in columns)}"
            for role, columns in by_role.items()
            if columns
        ]
        notes = [f"The columns are read as {'; '.join(parts)}."]
        of_labels = [one.name for one in self.features if words(one.name)[0] in LABELS[:-1]]
        ids = [one.name for one in self.features if words(one.name)[-1] == "id"]
        for kind, names in (("labels", of_labels), ("ids", ids)):
            if names:
                notes.append(f"These are features, although named as {kind}: {first_few(names)}.")
        return notes

    def advice_to_ignore(self, columns: list[Column]) -> str:
        """Write the setting to paste that leaves these columns out, with those already ignored."""
        return self._advice("ignore-columns", [*self._ignored, *columns])

    def _advice(self, setting: str, columns: list[Column]) -> str:
        names = []
        for column in sorted(set(columns), key=lambda column: column.number):
            name = column.name
            is_usable = name and self._keys.count(clean_key(name)) == 1 and "," not in name
            names.append(name if is_usable and name.isprintable() else str(column.number))
        return f"--set {shlex.quote(setting + '=' + ','.join(names))}"


def _may_hold_classes(column: Column) -> bool:
    is_discrete = column.is_whole or column.values.dtype == object
    return is_discrete and 1 < len(set(column.values[:10_000].tolist())) <= _FEW_CLASSES


def _split(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]
