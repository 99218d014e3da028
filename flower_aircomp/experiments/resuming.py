"""Whether a stored run can go on so that it ends exactly as an unbroken run would."""

from collections.abc import Mapping
from typing import Any

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.fingerprints import of_app_modules
from flower_aircomp.runtimes.base_grid import CARRIES, CONTEXTS
from flower_aircomp.runtimes.job import trains_without_messages
from flower_aircomp.runtimes.sources import is_as_shipped
from flower_aircomp.store.checkpoint_file import summary
from flower_aircomp.store.folder import RunFolder
from flower_aircomp.store.formats import FINGERPRINTS


def differing(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Return the keys that have another value now, or that only one of the two has."""
    return [key for key in {**then, **now} if then.get(key) != now.get(key)]


def have_changed(names: list[str]) -> str:
    """Return the start of a sentence that says what has changed."""
    listed = " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more"
    verb = "has" if len(names) == 1 else "have"
    return f"{listed[0].upper()}{listed[1:]} {verb} changed"


def changed_inputs(experiment: Experiment, about: Mapping[str, Any]) -> list[str]:
    """Name the data, gains and files that differ from those which a stored run began with."""
    then = about["fingerprints"]
    now = experiment.fingerprints()
    kinds = [kind for kind in differing(then, now) if kind in then and kind != "results"]
    changed = [FINGERPRINTS[kind] for kind in kinds]
    if not then["results"].startswith("release"):  # whose digests were of another kind
        changed += differing(about.get("files", {}), experiment.files())
    return changed


def changed_since_start(experiment: Experiment, about: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the keys of a run's `fingerprints` and `files` that no longer hold as it ends.

    A run has copies of its plugins. It reads the app, the data and the gains from their places.
    """
    try:
        fingerprints = experiment.fingerprints()
        modules = of_app_modules(experiment.app)
    except (AirCompError, OSError):  # a file has gone, or is only half written
        fingerprints = {}
        modules = {}
    then = about["fingerprints"]
    files = about.get("files", {})
    return {
        "fingerprints": [
            kind for kind in differing(then, fingerprints) if kind in then.keys() - {"results"}
        ],
        "files": [name for name in differing(files, modules) if name in files and name in modules],
    }


def missing_state(experiment: Experiment, folder: RunFolder) -> str:
    """Say what the folder lacks for going on exactly, or return "" if it lacks nothing."""
    if not folder.checkpoint_file.exists():
        return "The run has no checkpoint"
    saved = summary(folder.checkpoint_file)
    numbers = [row["round"] for row in folder.rounds()]
    if numbers[: saved.round] != list(range(1, saved.round + 1)):
        return "The file rounds.jsonl has lost lines"
    if saved.unsaved:
        names = " and ".join(saved.unsaved)
        return f"The state of {names} was not saved, for want of state_dict and load_state_dict"
    if not _clients_have_state(experiment):
        return ""
    if not saved.clients_form:
        return "The clients' state was not saved"
    if saved.clients_form != _clients_form(experiment):
        return f"The runtime {experiment.runtime} cannot take over the clients' saved state"
    return ""


def _clients_have_state(experiment: Experiment) -> bool:
    return not is_as_shipped(experiment.app) or experiment.air.carries


def _clients_form(experiment: Experiment) -> str:
    """Return the `clients_form` of the grid that the experiment will get."""
    if experiment.runtime == "inline" and trains_without_messages(experiment.app, experiment.air):
        return CARRIES
    return CONTEXTS if experiment.runtime in ("inline", "local") else ""
