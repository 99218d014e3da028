"""Our keys in a run config, which holds an app's own keys too."""

from collections.abc import Collection, Mapping
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key

PREFIX = "aircomp-"
"""A key with this before it is ours, and then the one without it is the app's."""


PLUGINS_KEY = f"{PREFIX}plugins"


def locate(config: Mapping[str, Any], keys: Collection[str]) -> dict[str, str]:
    """For each of our `keys` that `config` has, the name under which it does.

    >>> locate({"SNR_dB": 3, "code": "A1", "aircomp-code": "ldpc"}, ["code", "snr-db", "seed"])
    {'code': 'aircomp-code', 'snr-db': 'SNR_dB'}
    """
    names: dict[str, str] = {}
    for name, value in config.items():
        if (key := clean_key(name)).removeprefix(PREFIX) in keys:
            if (first := config[names.setdefault(key, name)]) not in [value]:
                raise SettingError(
                    f"'{key}' is given twice, in two spellings: as {first!r} and as {value!r}. "
                    "Keep one."
                )
            names[key] = name if name == key else names[key]
    return {key: found for key in keys if (found := names.get(PREFIX + key) or names.get(key))}


def readable(config: Mapping[str, Any]) -> dict[str, Any]:
    """`config`, with the prefix only on the keys that the app has too."""
    taken = set(map(clean_key, config))
    return {
        name if name.removeprefix(PREFIX) in taken else name.removeprefix(PREFIX): value
        for name, value in config.items()
    }
