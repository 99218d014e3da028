"""Whether a stored run is the one that an experiment would give now, and if not, why."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.user_code.plugins import files_of
from flower_aircomp.base.user_code.user_modules import files_named_in, is_data
from flower_aircomp.experiments import fingerprints
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.objects import IDENTITY, OLD_IDENTITY, files_named_by, identity_in
from flower_aircomp.recording import user_files
from flower_aircomp.recording.files import write_text
from flower_aircomp.recording.folder import RunFolder
from flower_aircomp.recording.formats import CORRECTION, FINGERPRINTS
from flower_aircomp.recording.inputs import Inputs
from flower_aircomp.runtimes.sources import is_as_shipped, source_files
from flower_aircomp.tasks.model_file import model_file

_NAMED_FILES = 3


def changes(experiment: Experiment, folder: RunFolder, prints: Mapping[str, str]) -> list[str]:
    """Return what has changed since the folder's run began, as far as it stored fingerprints."""
    _, about = folder.settings()
    then = {CORRECTION: None, **about.get("fingerprints", {})}
    changed = [
        FINGERPRINTS[key] for key in sorted(prints) if then.get(key, prints[key]) != prints[key]
    ]
    files = Inputs(folder.path).changed(experiment.app.folder)
    named = [f"the file {file}" for file in files[:_NAMED_FILES]]
    more = ["more files"] if len(files) > _NAMED_FILES else []
    return [*named, *more, *changed]


def in_words(changed: list[str]) -> str:
    """Join the changes into the subject of a sentence."""
    text = " and ".join(changed)
    return text[0].upper() + text[1:]


def _users_files(experiment: Experiment) -> dict[str, list[Path]]:
    """Return, by fingerprint, the user's files of each stage of the run, and of its model."""
    files = fingerprints.plugins_used(experiment.config)
    model = model_file(experiment.config.get("model", "")) if experiment.task else None
    if model:
        files["model"] = [Path(model[0])]
    return files


def unseen_inputs(experiment: Experiment) -> Iterator[Path]:
    """Yield the files that a run may read where no audit event shows it.

    A library may open them in C, so these are all that its code and its settings name. On a
    SuperLink or in Docker nothing is seen, so they are also all that is shipped.
    """
    app = experiment.app
    named = itertools.chain(*_users_files(experiment).values())
    needed = (file for path in named for file in files_of(path).values())
    sources = [file for file in needed if file.suffix == ".py"]
    for source in sources:
        yield from files_named_by(source)
        yield from files_named_in(source, [Path()])
    if is_as_shipped(app):
        return
    for source in source_files(app):
        if source.suffix == ".py":
            yield from files_named_in(source, [Path(), source.parent, app.folder])
    for value in experiment.config.values():
        if isinstance(value, str) and not value.endswith(".py"):
            yield from filter(is_data, (Path(value), app.folder / value))
    if experiment.runtime in ("superlink", "docker"):
        yield from (app.folder / name for name in app.files() if name != "pyproject.toml")


def fingerprinted(experiment: Experiment) -> list[Path]:
    """Return the reference app's paths and its data's, whose fingerprints stand for them."""
    if not experiment.task:
        return []
    sides = [experiment.app.folder / side for side in ("server_app", "client_app")]
    return [*sides, Path(experiment.task.dataset).absolute()]


def adopt_old_objects(experiment: Experiment, folder: RunFolder, prints: Mapping[str, str]) -> None:
    """Give a run of 0.3 today's fingerprint of each object whose stored pickle is today's."""
    config, about = folder.settings()
    stored: dict[str, Any] = about.get("fingerprints", {})
    for key, (original, *_) in _users_files(experiment).items():  # a stage of 0.3 had one
        copy = folder.path / user_files.COPIES / original.name
        if key in stored and stored[key] != prints.get(key) and _is_old_copy_of(original, copy):
            write_text(copy, original.read_text("utf-8"))
            stored[key] = prints[key]
            folder.write_settings(config, about)


def _is_old_copy_of(original: Path, copy: Path) -> bool:
    with contextlib.suppress(OSError, ValueError, IndexError):
        if not copy.read_bytes().startswith(OLD_IDENTITY.encode()):
            return False
        identity = identity_in(copy)
        same = identity and original.read_bytes().startswith(
            f"{IDENTITY}{identity.digest}".encode()
        )
        # 0.3 kept no digest of these by itself, so only their age can show that they are the same.
        others = [*files_named_by(original), *files_of(original).values()]
        ages = (file.stat().st_ctime for file in others if file != original)
        return bool(same) and max(ages, default=0) < copy.stat().st_mtime
    return False
