"""Which columns of a table of samples the settings and the names give a role."""

import shlex
from pathlib import Path

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.columns import Column, Role, judge
from flower_aircomp.base.text.decoding import first_few
from flower_aircomp.tasks.data.tables import ReadOptions, words

LABELS = ("label", "labels", "class", "classes", "target", "category", "y")


class Roles:
    """The roles of one file's columns, whose `names` are their numbers if it has no header."""

    def __init__(
        self, path: Path, names: list[str], columns: list[Column], wanted: ReadOptions
    ) -> None:
        self._path = path
        self._names = names
        self._keys = [clean_key(name) for name in names]
        self.notes: list[str] = []
        ignored = [
            i for name in _split(wanted.ignore_columns) for i in self._named(name, "ignore-columns")
        ]
        clients = [i for i in wanted.client_columns(path, names) if i not in ignored]
        given = dict.fromkeys([*ignored, *clients], Role.IGNORED)
        if clients:
            given[clients[0]] = Role.OWNER
        label = self._label_by_name(wanted.label_column, ignored)
        self.label_is_guessed = label is None
        if label is None:
            label = self._last_feature(judge(columns, given))
        self.label = label
        self.roles = judge(columns, given | {label: Role.LABEL})
        self.features = [index for index, role in enumerate(self.roles) if role is Role.FEATURE]
        self.owner = self.roles.index(Role.OWNER) if Role.OWNER in self.roles else None
        if not self.features:
            raise SettingError(f"{path} has no column of features beside {names[label]!r}.")
        self._check_names(bool(wanted.label_column))

    def _named(self, name: str, setting: str) -> list[int]:
        """Find the columns of this name, or else the one of this number."""
        matches = [index for index, key in enumerate(self._keys) if key == clean_key(name)]
        if not matches and name.isdecimal() and 0 < int(name) <= len(self._keys):
            return [int(name) - 1]
        if not matches:
            has_header = not all(map(str.isdecimal, self._names))
            hint = (
                suggest(name, self._names[:40])
                if has_header
                else "It has no header: give a number."
            )
            raise SettingError(
                f"{self._path} has no column {name!r}, which {setting} names. {hint}"
            )
        return matches

    def _label_by_name(self, name: str, ignored: list[int]) -> int | None:
        keys = self._keys
        if name:
            matches = self._named(name, "label-column")
            if matches[0] in ignored:
                raise SettingError(f"label-column and ignore-columns both name {name!r}.")
        else:
            # Beside an x, a y is a coordinate.
            usual = LABELS[:-1] if "x" in keys or set(keys) & set(LABELS[:-1]) else LABELS
            matches = [i for i, key in enumerate(keys) if key in usual and i not in ignored]
        if len(matches) > 1:
            first, second = (self._names[index] for index in matches[:2])
            raise SettingError(
                f"In {self._path}, both {first!r} and {second!r} could hold the labels. Name one "
                "in label-column, by its name or its number."
            )
        return matches[0] if matches else None

    def _last_feature(self, roles: list[Role]) -> int:
        free = [i for i, role in enumerate(roles) if role in (Role.FEATURE, Role.COUNTER)]
        if len(free) > 1 and roles[free[-1]] is Role.COUNTER:
            free.pop()
        label = free[-1] if free else 0
        self.notes.append(
            f"The labels are in column {self._names[label]!r}, the last. To choose another, set "
            "label-column."
        )
        return label

    def _check_names(self, label_was_named: bool) -> None:
        """Note or refuse features whose names say that they are labels or ids."""
        label = self._names[self.label]
        kind = words(label)[0]
        features = [self._names[index] for index in self.features]
        alike = [name for name in features if words(name)[0] == kind]
        if alike and kind in LABELS[:-1]:
            if not label_was_named and len(words(label)) > 1:
                raise SettingError(
                    f"In {self._path}, {first_few([*alike, label])} look like one-hot labels. Put "
                    "the labels into one column."
                )
            self.notes.append(f"These are features, although named as labels: {first_few(alike)}.")
        ids = [name for name in features if words(name)[-1] == "id"]
        if ids:
            self.notes.append(
                f"These columns are features, although named as ids: {first_few(ids)}."
            )

    def advice_to_ignore(self, columns: list[int]) -> str:
        """Write the setting to paste that leaves these columns out, with those already ignored."""
        ignored = [i for i, role in enumerate(self.roles) if role is Role.IGNORED]
        names = []
        for index in sorted({*ignored, *columns}):
            name = self._names[index]
            is_usable = name and self._keys.count(self._keys[index]) == 1 and "," not in name
            names.append(name if is_usable and name.isprintable() else str(index + 1))
        return f"--set {shlex.quote('ignore-columns=' + ','.join(names))}"


def _split(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]
