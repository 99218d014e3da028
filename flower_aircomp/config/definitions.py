"""From a scheme's name to the settings that it stands for."""

import difflib
from collections.abc import Mapping
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.specs import clean_key, clean_keys
from flower_aircomp.schemes.registry import NO_SCHEME, SCHEMES

Definition = dict[str, Any]
"""A scheme's settings, by their keys with hyphens."""
_OF_THE_EXPERIMENT = ("channel", "cell", "snr-db", "seed")


def read_schemes(given: Any) -> dict[str, Definition]:
    """Check a user's schemes, and return each definition by its clean name.

    A definition may have a built-in `scheme`, and then holds the changes from that.
    """
    if not isinstance(given, Mapping | None):
        raise SettingError('schemes should be as in {"mine": {"code": "analog"}}.')
    definitions = {}
    tables = clean_keys([(str(name), table) for name, table in (given or {}).items()])
    for name, table in tables.items():
        if name in SCHEMES or name == NO_SCHEME or not name or set(name) & set(",="):
            raise SettingError(
                f"A scheme of your own cannot be named '{name}'. Choose a name that no built-in "
                "scheme has, with no comma or equals sign."
            )
        if not isinstance(table, Mapping):
            raise SettingError(f'The scheme {name} should hold settings, as in code = "analog".')
        definition = clean_keys([(str(key), value) for key, value in table.items()])
        for key in definition:
            if key.removeprefix(PREFIX).partition(".")[0] in _OF_THE_EXPERIMENT:
                raise SettingError(
                    f"The scheme {name} sets {key}, which belongs to the experiment and must be "
                    "the same for all schemes. Set it outside the scheme."
                )
        definitions[name] = definition_of(definition.pop("scheme", NO_SCHEME), {}) | definition
    return definitions


def definition_of(name: Any, own: Mapping[str, Definition]) -> Definition:
    """Return the settings that a built-in scheme, or one of the user's `own`, names.

    >>> definition_of("GBMA", {})["transceiver"]
    'phase'
    """
    name = scheme_name(name)
    if name in own:
        return dict(own[name])
    if name in SCHEMES:
        return dict(SCHEMES[name].settings)
    if name == NO_SCHEME:
        return {}
    known = [*own, *SCHEMES]
    nearest = difflib.get_close_matches(name, known, cutoff=0.5)
    hint = (
        f"The nearest are {', '.join(nearest)}." if nearest else f"Choose from {', '.join(known)}."
    )
    raise SettingError(f"There is no scheme '{name}'. {hint}")


def scheme_name(given: Any) -> str:
    """Return a scheme's name in its one spelling."""
    if not isinstance(given, str | None):
        raise SettingError(f"scheme={given!r} should be a name. Define your own in `schemes`.")
    return clean_key(given or NO_SCHEME)
