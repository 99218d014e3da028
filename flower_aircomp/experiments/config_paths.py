"""The one rule for a relative path in a config file: it is tried beside that file first."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.lists import split_values
from flower_aircomp.base.specs import clean, clean_key, split_spec, with_options
from flower_aircomp.base.user_code.model_file import model_file
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.results import spec_options


def with_paths_beside(
    settings: Mapping[str, Any], folder: Path, of_reference: bool, varied: bool = False
) -> dict[str, Any]:
    """Return the settings, with each path made absolute that names something in `folder`.

    If they are `varied`, text may list several values. Another app's own keys stay as they are.
    """
    changed = dict(settings)
    for name, value in settings.items():
        key = clean_key(name).removeprefix(PREFIX)
        names_a_file = of_reference and key in ("dataset", "model")
        if names_a_file or spec_options.choices(key.removesuffix(".path")) is not None:
            changed[name] = _located(key, value, folder, varied)
    return changed


def _located(key: str, value: Any, folder: Path, varied: bool) -> Any:
    if isinstance(value, list):
        return [_located(key, member, folder, False) for member in value]
    if not isinstance(value, str):
        return value
    values = split_values(key, value) if varied and "." in value else [value]
    if len(values) > 1 and _beside(value, folder) == value:
        located = _located(key, values, folder, False)
        return value if located == values else located
    if key == "dataset" or key.endswith(".path"):
        return value if clean(value) == "digits" else _beside(value, folder)
    if key == "model":
        named = model_file(value)
        return f"{_beside(named[0], folder)}:{named[1]}" if named else value
    if "path" not in value.lower():
        return value
    specs = IMPAIRMENTS.specs_in(value) if key == IMPAIRMENTS.setting else [value]
    return "+".join(_spec_beside(spec, folder) for spec in specs)


def _spec_beside(spec: str, folder: Path) -> str:
    path = split_spec(spec)[1].get("path")
    return with_options(spec, {".path": _beside(path, folder)}) if path else spec


def _beside(name: str, folder: Path) -> str:
    path = folder / name.strip()
    try:
        is_beside = bool(name.strip()) and not Path(name).is_absolute() and path.exists()
    except (OSError, ValueError):  # no path at all
        is_beside = False
    return str(path.resolve()) if is_beside else name
