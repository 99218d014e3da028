"""The user's files that a run needs: its plugins, and the reference app's model."""

import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PLUGINS_KEY
from flower_aircomp.base.user_code.plugins import files_of, split_files
from flower_aircomp.recording.files import replacing, writing
from flower_aircomp.tasks.model_file import model_file

COPIES = "plugins"
"""In a run folder, the folder of their copies."""


def with_paths(
    config: Mapping[str, Any], change: Callable[[str], object], reference: bool
) -> dict[str, Any]:
    """Return a run config in which `change` has been applied to the path of each user's file."""
    changed = dict(config)
    if names := split_files(config.get(PLUGINS_KEY)):
        changed[PLUGINS_KEY] = ",".join(str(change(name)) for name in names)
    model = model_file(config.get("model", "")) if reference else None
    if model:
        file, name = model
        changed["model"] = f"{change(file)}:{name}"
    return changed


def moved(config: Mapping[str, Any], folder: object, reference: bool) -> dict[str, Any]:
    """Return a run config whose files are the copies in `folder`."""
    return with_paths(config, lambda name: f"{folder}/{Path(name).name}", reference)


def needed(config: Mapping[str, Any], reference: bool) -> dict[str, Path]:
    """Find the user's files of a run config and all that they need, by their copies' paths."""
    named: list[str] = []
    with_paths(config, named.append, reference)
    files: dict[str, Path] = {}
    for path in named:
        for name, file in files_of(Path(path)).items():
            other = files.setdefault(name, file)
            if other.resolve() != file.resolve():
                raise SettingError(f"One run cannot use both {other} and {file}. Rename one.")
    return {
        name: file
        for name, file in files.items()
        if not Path(name).is_absolute() and ".." not in name
    }


def copy(files: Mapping[str, Path], folder: Path) -> None:
    """Write what `needed` gave into a folder."""
    for name, file in files.items():
        with writing(folder / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with file.open("rb") as original, replacing(folder / name) as copied:
            shutil.copyfileobj(original, copied)
