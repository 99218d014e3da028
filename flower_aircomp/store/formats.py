"""What lets every release open what an earlier one stored."""

import contextlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning, StoredWarning
from flower_aircomp.base.events.flower import AbsentClients
from flower_aircomp.base.events.results import LossRose
from flower_aircomp.base.keys import PREFIX
from flower_aircomp.config import run_config
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.round_settings import BYPASS, NO_BYPASS
from flower_aircomp.store import earlier_readings

FORMAT_VERSION = 4
"""The format that is written. The functions below migrate the earlier ones as they are read."""
RESULTS_VERSION = "3"
"""Raise it when a change of this package changes any result, so that stored runs are repeated."""
ABOUT = "aircomp"
"""The table in which a run folder's config.toml tells of the run itself."""
FOLDER_KEY = "run-folder"
PREPARED_KEY = "run-folder-prepared"
"""In a run config: the launcher has made the run folder, so go on with whatever it holds."""
FINGERPRINTS = {
    "results": "the version of flower-aircomp's results",
    "data": "the data",
    "shape": "the shape of a sample",
    "gains": "the file of gains",
}
"""What each fingerprint of a run is of. The user's code is in a run's table `files`."""
_SHIPPED_SOURCE = "reference-1"
"""In formats 1 to 3, the fingerprint of the unedited reference app."""
_ABSENT = re.compile(
    r"(\d+) of (\d+) sampled clients took part in no round \((.*?)\), so the result is that of the "
    r"others\. The cause for each: (.*)\."
)
_RISEN = re.compile(r"The loss rose from ([\d.e+-]+) to ([\d.e+-]+), ")
GAIN_ERROR = "aircomp-gain-error"
"""In format 3, marks a round in which a component's claim was false. Such a round has no theory."""
ADDED_KEYS = {
    "evaluate-on": "test",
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
    "keep-columns": "",
    "standardize-targets": True,
}
"""Settings that the reference app gained after 0.1.

Each maps to the value that reproduces the behaviour from before it existed. A stored config that
lacks one has this value, whatever the default has become.
"""


def check_format(about: Mapping[str, Any], path: Path) -> None:
    """Refuse what a later release wrote."""
    version = about.get("format-version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise SettingError(
            f"{path} has format-version {version}, and this flower-aircomp reads up to "
            f"{FORMAT_VERSION}. Upgrade flower-aircomp."
        )


def migrated_about(
    about: Mapping[str, Any], config: Mapping[str, Any], folder: Path
) -> dict[str, Any]:
    """Return a run's table about itself as format 4 has it.

    Formats 1 to 3 have no results version, so their release stands for it. They kept the digests
    of the user's files among the fingerprints, and in inputs.jsonl.
    """
    stored = dict(about.get("fingerprints", {}))
    if "results" in stored:
        return dict(about)
    release = about.get("versions", {}).get("flower-aircomp", "unknown")
    fingerprints = {"results": f"release {release}"}
    fingerprints |= {kind: stored.pop(kind) for kind in ("data", "gains") if kind in stored}
    stored.pop("correction", None)
    files = _digests_of_inputs(folder / "inputs.jsonl")
    for kind, digest in stored.items():
        spec = str(config.get(PREFIX + kind, config.get(kind, "of the app")))
        if digest != _SHIPPED_SOURCE:
            files[f"the {kind} {spec.partition(':')[0]}"] = digest
    return {**about, "fingerprints": fingerprints, "files": files}


def _digests_of_inputs(file: Path) -> dict[str, str]:
    """Read format 3's digests of the files that a run read and did not write itself."""
    digests = {}
    for line in file.read_bytes().splitlines() if file.exists() else ():
        with contextlib.suppress(ValueError, KeyError):  # a killed run has lines without a digest
            note = json.loads(line)
            if note["how"] != "made" and "new" not in note:
                digests[f"the file {note['file']}"] = note["digest"]
    return digests


def migrated_config(
    config: Mapping[str, Any], about: Mapping[str, Any], of_its_own_app: bool = True
) -> dict[str, Any]:
    """Return a stored run config with the meaning that it had, in the settings of today."""
    migrated = dict(config)
    is_of_reference = of_its_own_app and _is_of_reference(config, about)
    if is_of_reference:
        migrated |= {key: value for key, value in ADDED_KEYS.items() if key not in config}
    if about.get("format-version", 1) < 4:
        migrated |= _settings_of_format_3(config)
        notes = about.get("notes", [])
        migrated |= earlier_readings.of_gains(config, notes)
        if is_of_reference:
            migrated |= earlier_readings.of_samples(config, notes)
    return migrated


def _settings_of_format_3(config: Mapping[str, Any]) -> dict[str, Any]:
    """Until format 3, `bypass` replaced its default, and a doubtful key was left to the app."""
    settings = {
        PREFIX + key: AirSettings.default_of(key) for key in run_config.doubtful_keys(config)
    }
    name = run_config.names_in(config).get("bypass")
    if name and config[name] != BYPASS:
        settings[name] = f"{NO_BYPASS},{config[name]}".removesuffix(",")
    return settings


def migrated_warning(line: str) -> RunWarning:
    """Return a line of an earlier warnings.txt as an event. Two kinds get their types."""
    absent = _ABSENT.fullmatch(line)
    if absent:
        return AbsentClients(int(absent[1]), int(absent[2]), absent[3], absent[4])
    risen = _RISEN.match(line)
    return LossRose(float(risen[1]), float(risen[2])) if risen else StoredWarning(line)


def _is_of_reference(config: Mapping[str, Any], about: Mapping[str, Any]) -> bool:
    return "app" not in about and {"dataset", "partition", "proximal-mu"} <= config.keys()
