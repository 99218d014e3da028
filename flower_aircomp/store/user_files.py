"""The user's files that a run needs: its plugins, and the reference app's model."""

import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.keys import PLUGINS_KEY
from flower_aircomp.base.user_code.model_file import model_file
from flower_aircomp.base.user_code.plugins import split_files
from flower_aircomp.base.user_code.sources import ORIGINS, original_of
from flower_aircomp.base.user_code.user_modules import with_imports
from flower_aircomp.store.files import write_text, writing

COPIES = "plugins"
"""In a run folder, the folder of their copies."""
UNCHECKED = "an object"
"""Stands for the digest of an object, which has no file of the user's."""
OBJECT_MARK = "pickle.loads(base64.b64decode("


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
    """Find the user's files of a run config and their modules, by the paths of their copies."""
    named: list[str] = []
    with_paths(config, named.append, reference)
    files: dict[str, Path] = {}
    for path in named:
        for name, file in with_imports(Path(path)).items():
            other = files.setdefault(name, file)
            if other.resolve() != file.resolve():
                raise SettingError(f"One run cannot use both {other} and {file}. Rename one.")
    return files


def copy(files: Mapping[str, Path], folder: Path) -> None:
    """Write what `needed` gave into a folder, and the place of each original."""
    origins = {}
    for name, file in files.items():
        with writing(folder / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / name)
        if not holds_an_object(file):
            origins[name] = str(original_of(file.absolute()))
    if files:
        write_text(folder / ORIGINS, json.dumps(origins, indent=1) + "\n")


def holds_an_object(file: Path) -> bool:
    """Whether a file is one that we wrote for an object, and none that the user wrote."""
    return file.name.startswith("object_") and OBJECT_MARK.encode() in file.read_bytes()
