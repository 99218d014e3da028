"""What lets every release open what an earlier one stored."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.specs import clean_key

FORMAT_VERSION = 3
"""The newest that is read. Each holds all of the one before, with the same meaning.

In format 2, a key of ours may have the prefix. Format 3 has the keys that 0.3 would pass over."""
_KEYS_OF_FORMAT_3 = (f"{PREFIX}difference-coding", f"{PREFIX}impairments")
_REFERENCE_KEYS_OF_FORMAT_3 = ("task", "ignore-columns")
ABOUT = "aircomp"
"""The table in which a run folder's config.toml tells of the run itself."""
FOLDER_KEY = "run-folder"
PREPARED_KEY = "run-folder-prepared"
"""In a run config: the launcher has made the run folder, so go on with whatever it holds."""
CORRECTION = "correction"
"""A run has this fingerprint if an earlier release gave a wrong result for its settings."""
FINGERPRINTS = {
    "data": "the data",
    "gains": "the file of gains",
    "source": "the app's source",
    "components": "the app's choice of components",
    "model": "the model's source",
    CORRECTION: "this package's treatment of the channel",
    **{key: f"the {key}'s source" for key in ("code", "compression", "channel", "transceiver")},
    "impairments": "an impairment's source",
    "inputs": "a file that they read",
}
"""What each fingerprint of a run is of."""
REFERENCE_RESULTS = "reference-1"
"""The source fingerprint of the reference app as we ship it. Raise it when its results change."""
# 0.2 and 0.3 stored a digest of the app's files in the order of their paths. Each row has that of a
# checkout, of a wheel, and of a clone's app run by a package that is installed inside the clone.
_DIGESTS_OF_REFERENCE_1 = {
    "0.2": ("115b2eb228e8", "c745b83ea664", "115e60d8c9e1"),
    "0.2 with CRLF": ("a98369f61c02", "4de966964dc6", "1f7ec6046b55"),
    "0.3": ("012ed8ecf7b2", "6c657242a426", "b0d620a82c5f"),
    "0.3 with CRLF": ("2dfc84d63f49", "8dfdd3fc8892", "4caf04aaf294"),
}
ADDED_KEYS = {
    "transceiver": "inversion",
    "compression": "none",
    "reply": "model",
    "local-steps": 0,
    "momentum": 0.0,
    "weight-decay": 0.0,
    "learning-rate-decay": 1.0,
    "label-column": "",
    "standardize": "auto",
    "client-column": "",
    "evaluate-every": 1,
    "attack": "none",
    "task": "classification",
    "ignore-columns": "",
}
"""The reference app's keys since the first release, each with the value that does as that did.

A stored config that lacks one has this value, whatever the default has become.
"""


def format_of(config: Mapping[str, Any], about: Mapping[str, Any]) -> int:
    """Return the oldest format that holds a run config, so that most releases can open it."""
    of_reference = _REFERENCE_KEYS_OF_FORMAT_3 if _is_of_reference(config, about) else ()
    changed = [key for key in of_reference if config.get(key, ADDED_KEYS[key]) != ADDED_KEYS[key]]
    if changed or config.keys() & set(_KEYS_OF_FORMAT_3):
        return 3
    return 2 if any(clean_key(key).startswith(PREFIX) for key in config) else 1


def check_format(about: Mapping[str, Any], path: Path) -> None:
    """Refuse what a later release wrote."""
    version = about.get("format-version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise SettingError(
            f"{path} has format-version {version}, and this flower-aircomp reads up to "
            f"{FORMAT_VERSION}. Upgrade flower-aircomp."
        )


def with_current_fingerprints(about: Mapping[str, Any]) -> dict[str, Any]:
    """Replace an old digest of the reference app by its version, in a run's table about itself."""
    fingerprints = about.get("fingerprints", {})
    if any(fingerprints.get("source") in row for row in _DIGESTS_OF_REFERENCE_1.values()):
        return {**about, "fingerprints": {**fingerprints, "source": "reference-1"}}
    return dict(about)


def with_released_meaning(config: Mapping[str, Any], about: Mapping[str, Any]) -> dict[str, Any]:
    """Add to a stored run config the keys that the reference app has gained since."""
    if not _is_of_reference(config, about):
        return dict(config)
    missing = {key: value for key, value in ADDED_KEYS.items() if key not in config}
    return {**config, **missing}


def _is_of_reference(config: Mapping[str, Any], about: Mapping[str, Any]) -> bool:
    return "app" not in about and {"dataset", "partition", "proximal-mu"} <= config.keys()
