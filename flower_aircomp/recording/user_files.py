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
    """A run config in which `change` has given each file's path."""
    changed = dict(config)
    if names := split_files(config.get(PLUGINS_KEY)):
        changed[PLUGINS_KEY] = ",".join(str(change(name)) for name in names)
    if reference and (model := model_file(config.get("model", ""))):
        changed["model"] = f"{change(model[0])}:{model[1]}"
    return changed


def moved(config: Mapping[str, Any], folder: object, reference: bool) -> dict[str, Any]:
    """A run config whose files are the copies in `folder`."""
    return with_paths(config, lambda name: f"{folder}/{Path(name).name}", reference)


def needed(config: Mapping[str, Any], reference: bool) -> dict[str, Path]:
    """Those files and all that they depend on, by the paths of their copies."""
    named, found = list[str](), dict[str, Path]()
    with_paths(config, named.append, reference)
    for name, file in (pair for one in named for pair in files_of(Path(one)).items()):
        if (other := found.setdefault(name, file)).resolve() != file.resolve():
            raise SettingError(f"One run cannot use both {other} and {file}. Rename one.")
    return {k: v for k, v in found.items() if not Path(k).is_absolute() and ".." not in k}


def copy(files: Mapping[str, Path], folder: Path) -> None:
    """Write what `needed` gave into a folder."""
    for name, file in files.items():
        with writing(folder / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with file.open("rb") as original, replacing(folder / name) as copied:
            shutil.copyfileobj(original, copied)
