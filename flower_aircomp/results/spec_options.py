"""The keys of a run config: those with no effect, and a spec's options, such as `code.base`."""

import contextlib
from collections.abc import Mapping
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.specs import Named, build, split_spec, with_options
from flower_aircomp.channels.cell_registry import CELLS
from flower_aircomp.channels.registry import CHANNELS
from flower_aircomp.codes.registry import CODES, NO_CODE
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.config import run_config
from flower_aircomp.config.privacy import PRIVACY
from flower_aircomp.impairments.chain import Chain
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.tasks.attacks import ATTACKS
from flower_aircomp.tasks.partitions import PARTITIONS
from flower_aircomp.transceivers.registry import TRANSCEIVERS

SPECS: dict[str, Mapping[str, type[Named]]] = {
    "code": CODES,
    "channel": CHANNELS,
    "transceiver": TRANSCEIVERS,
    "compression": COMPRESSIONS,
    "impairments": IMPAIRMENTS,
    "cell": CELLS,
    "privacy": PRIVACY,
    "partition": PARTITIONS,
    "attack": ATTACKS,
}
"""The settings that are specs, and what each may name."""


def choices(key: str) -> Mapping[str, type[Named]] | None:
    """Return what a setting may name, or None if it is no spec."""
    return SPECS.get(key.removeprefix(PREFIX))


def options_of(key: str, spec: Any) -> dict[str, Any]:
    """Return all options of a spec, defaults too, as `key.option`. Other values have none."""
    with contextlib.suppress(SettingError):  # not ours, or its package is not installed here
        members = choices(key)
        if members and isinstance(spec, str):
            built = Chain.of(spec) if members is IMPAIRMENTS else build(key, spec, members)
            return {f"{key}.{option}": value for option, value in built.to_config().items()}
    return {}


def takes(spec: Any, dotted: str) -> bool:
    """Whether what `spec` names has the option `key.option`."""
    key, _, option = dotted.partition(".")
    members = choices(key) or {}
    names = names_in(key, spec)
    return any(option in members[name].option_keys() for name in names if name in members)


def names_in(key: str, spec: Any) -> tuple[str, ...]:
    """Return the names of the members that a setting's value chooses."""
    texts = map(str, spec) if isinstance(spec, list | tuple) else [str(spec)]
    if choices(key) is IMPAIRMENTS:
        texts = [part for text in texts for part in IMPAIRMENTS.specs_in(text)]
    return tuple(split_spec(text)[0] for text in texts)


def with_changed(key: str, spec: Any, dotted: Mapping[str, Any]) -> str:
    """Change options of a setting's value, each given as `key.option`. None takes one out."""
    if choices(key) is not IMPAIRMENTS:
        return with_options(spec, dotted)
    changed = {name.partition(".")[2]: value for name, value in dotted.items()}
    return Chain.of(spec).with_options(changed).spec


def has_option(key: str, option: str) -> bool:
    """Whether anything that this setting may name has the option."""
    with contextlib.suppress(SettingError):  # a plugin that does not load
        return any(takes(name, f"{key}.{option}") for name in SPECS[key])
    return False


def idle_keys(config: Mapping[str, Any]) -> list[str]:
    """List our keys in a run config that have no effect, because it has `code=none`."""
    names = run_config.names_in(config)
    if "code" not in names or config[names["code"]] != NO_CODE:
        return []
    return [names[key] for key in run_config.CHANNEL_KEYS if key in names]
