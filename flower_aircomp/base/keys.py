"""Our keys in a run config, which holds an app's own keys too."""

from collections.abc import Collection, Mapping
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key

PREFIX = "aircomp-"
"""A key with this before it is ours, and then the one without it is the app's."""


PLUGINS_KEY = f"{PREFIX}plugins"


def locate(config: Mapping[str, Any], keys: Collection[str]) -> dict[str, str]:
    """Find each of our `keys` in `config`, and return the name under which it stands there.

    >>> locate({"SNR_dB": 3, "code": "A1", "aircomp-code": "ldpc"}, ["code", "snr-db", "seed"])
    {'code': 'aircomp-code', 'snr-db': 'SNR_dB'}
    """
    names: dict[str, str] = {}
    for name, value in config.items():
        key = clean_key(name)
        if key.removeprefix(PREFIX) not in keys:
            continue
        first = config[names.setdefault(key, name)]
        if first is not value and first != value:  # NaN is not equal to itself
            raise SettingError(
                f"'{key}' is given twice, in two spellings: as {first!r} and as {value!r}. "
                "Keep one."
            )
        if name == key:
            names[key] = name
    located = {key: names.get(PREFIX + key) or names.get(key) for key in keys}
    return {key: name for key, name in located.items() if name}


def readable(config: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the prefix from each key of `config`, unless the app has that key too."""
    taken = set(map(clean_key, config))
    return {
        name if name.removeprefix(PREFIX) in taken else name.removeprefix(PREFIX): value
        for name, value in config.items()
    }
