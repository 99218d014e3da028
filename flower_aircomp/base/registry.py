"""The members of a stage by name: ours, and those that installed packages and plugins add."""

import functools
import re
from collections.abc import Iterator, Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Built, build, clean, clean_key, split_spec

REGISTRIES: list["Registry[Any]"] = []
_BETWEEN_SPECS = re.compile(r"(?<!=)\+(?=\s*[^\W\d])")
"""A plus before a name, and so none in a number."""


class Registry(Mapping[str, type[Built]]):
    """The members of one kind of stage, by name.

    A member is loaded only when it is asked for, so that one broken package spoils no other.

    `built_in` gives `module:Class` by name, and `group` is that of other packages' entry points.
    A setting that is `joined` names any number of members, with + between them.
    """

    def __init__(
        self,
        setting: str,
        base: type[Built],
        group: str,
        built_in: dict[str, str],
        joined: bool = False,
    ) -> None:
        self.noun = setting.removesuffix("s") if joined else setting
        self._joined = joined
        self.setting = setting
        self.base = base
        self.built_in = built_in
        self.plugins: dict[str, tuple[type[Built], Path]] = {}
        """By name, the classes from users' files, each with its file."""
        self._group = group
        self.shared = functools.lru_cache(maxsize=64)(self.build)
        """`build`, which gives the same object again."""
        if all(other.setting != setting for other in REGISTRIES):
            REGISTRIES.append(self)

    def register(self, kind: type[Built], file: Path) -> str:
        """Add a class of a user's file, and return its name."""
        name = clean_key(str(vars(kind).get("name", "")))
        if not re.fullmatch(r"[\w-]+", name) or name in ("none", *self.built_in):
            raise SettingError(
                f"The {self.noun} {kind.__name__} needs a name of its own, of one word that is "
                f'no built-in one\'s. Add a line such as name = "mine" to the class.'
            )
        if self.plugins.get(name) != (kind, file):
            self.plugins[name] = kind, file
            self.shared.cache_clear()
        return name

    def forget(self) -> None:
        """Drop the plugins, and the objects that were built."""
        self.plugins.clear()
        self.shared.cache_clear()

    @functools.cached_property
    def _added(self) -> dict[str, str]:
        return {clean_key(entry.name): entry.value for entry in entry_points(group=self._group)}

    def __contains__(self, name: object) -> bool:
        return name in self.built_in or name in self._added or name in self.plugins

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.built_in, *sorted(self._added), *self.plugins]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _target(self, name: str) -> str:
        if name not in self._added:
            return self.built_in[name]
        if name in self.built_in:
            raise SettingError(
                f"The {self.noun} '{name}' is built in, and an installed package also offers "
                f"{self._added[name]} under that name. Rename the package's entry point and the "
                "`name` of its class, or uninstall the package."
            )
        return self._added[name]

    def __getitem__(self, name: str) -> type[Built]:
        if name in self.plugins:
            return self.plugins[name][0]
        target = self._target(name)
        which = f"the {self.noun} '{name}' ({target})"
        try:
            loaded = EntryPoint(name, target, self._group).load()
        except Exception as error:
            raise SettingError(f"{which} failed to load: {error!r}") from error
        if not (isinstance(loaded, type) and issubclass(loaded, self.base)):
            raise SettingError(f"{which} is not a subclass of {self.base.__name__}.")
        if clean_key(getattr(loaded, "name", "")) != name:
            raise SettingError(f'the class {target} must set name = "{name}", as its entry point.')
        return loaded

    def specs_in(self, value: str) -> list[str]:
        """Split a value of the setting into the spec of each member that it names."""
        if not self._joined:
            return [value]
        specs = filter(str.strip, _BETWEEN_SPECS.split(value))
        return [spec.strip() for spec in specs if clean(spec) != "none"]

    def is_ours(self, spec: str) -> bool:
        """Whether `spec` names a built-in member, so that building it runs no user's code."""
        name = split_spec(spec.partition(":")[0])[0]
        return name in self.built_in and name not in self._added

    def names_one(self, value: object) -> bool:
        """Whether `value` is a spec that begins with the name of a member."""
        return isinstance(value, str) and split_spec(value.partition(":")[0])[0] in self

    def build(self, spec: str) -> Built:
        """Build the member that `spec` names, with its options."""
        return build(self.noun, spec, self)
