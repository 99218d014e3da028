"""Turns a spec into a code: one of ours, or one that an installed package adds."""

import functools
from collections.abc import Iterator, Mapping
from importlib.metadata import EntryPoint, entry_points

from flower_aircomp.codes.code import Code
from flower_aircomp.errors import SettingError
from flower_aircomp.specs import build, clean_key

GROUP = "flower_aircomp.codes"

_BUILT_IN = {
    "balanced": "flower_aircomp.codes.balanced:Balanced",
    "nested": "flower_aircomp.codes.nested:Nested",
    "trellis": "flower_aircomp.codes.trellis:Trellis",
    "analog": "flower_aircomp.codes.analog:Analog",
    "onebit": "flower_aircomp.codes.onebit:OneBit",
    "orthogonal": "flower_aircomp.codes.orthogonal:Orthogonal",
}


class _Registry(Mapping[str, type[Code]]):
    """Loads a code only when it is asked for, so that one broken package spoils no other."""

    @functools.cached_property
    def _added(self) -> dict[str, str]:
        return {clean_key(entry.name): entry.value for entry in entry_points(group=GROUP)}

    def __contains__(self, name: object) -> bool:
        return name in _BUILT_IN or name in self._added

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*_BUILT_IN, *sorted(self._added)]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> type[Code]:
        target = _BUILT_IN.get(name) or self._added[name]
        try:
            loaded = EntryPoint(name, target, GROUP).load()
        except Exception as error:
            raise SettingError(f"the code '{name}' ({target}) failed to load: {error!r}") from error
        if not (isinstance(loaded, type) and issubclass(loaded, Code)):
            raise SettingError(f"the code '{name}' ({target}) is not a subclass of Code.")
        if clean_key(getattr(loaded, "name", "")) != name:
            raise SettingError(f'the class {target} must set name = "{name}", as its entry point.')
        return loaded


CODES: Mapping[str, type[Code]] = _Registry()


@functools.lru_cache(maxsize=64)
def make_code(spec: str) -> Code:
    """Build the code that `spec` names.

    >>> make_code("Balanced: digits=3, base=3").spec
    'balanced:base=3,digits=3'
    """
    if clean_key(spec) == "none":
        raise SettingError("code='none' is training without a channel, so it has no code to use.")
    return build("code", spec, CODES)
