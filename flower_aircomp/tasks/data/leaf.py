"""LEAF's JSON files, which hold each user's samples."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.readers.files import open_plain_or_gzipped, reading
from flower_aircomp.tasks.data.tables import (
    InMemory,
    Part,
    Stored,
    is_visible,
    of_split,
    passed_over,
)


def is_json(name: str) -> bool:
    """Whether a file is named as a JSON file."""
    return name.lower().removesuffix(".gz").endswith(".json") and is_visible(name)


def leaf_files(names: dict[Path, list[str]]) -> list[Path]:
    """Pick the files that have LEAF's keys, among the `names` in each folder."""
    files = (folder / name for folder in names for name in names[folder] if is_json(name))
    return [file for file in files if _has_users(file)]


def _has_users(file: Path) -> bool:
    with open_plain_or_gzipped(file) as stream:
        start = stream.read(2**22).replace(b"\0", b"")
    return b'"user_data"' in start or (b'"users"' in start and len(start) >= 2**20)


def open_leaf(root: Path, files: list[Path]) -> Stored:
    """Open LEAF's files. A folder's name, or else a file's, says which part a file is of."""
    by_name = {file.relative_to(root).as_posix(): file for file in files}
    parents = list(dict.fromkeys(name.rpartition("/")[0] for name in by_name))
    train = [name for name in by_name if name.rpartition("/")[0] in of_split(parents, "train")]
    test = [name for name in by_name if name.rpartition("/")[0] in of_split(parents, "test")]
    if not train:
        test = of_split(list(by_name), "test")
        train = of_split(list(by_name), "train") or [name for name in by_name if name not in test]
    folders = sorted({name.rpartition("/")[0] for name in train})
    if len(folders) != 1 or set(train) & set(test):
        raise SettingError(
            f"{root} should hold LEAF's files in one folder train and one folder test, but has "
            f"those for training in {' and '.join(folders) or 'none'}. Name one data set's folder."
        )
    others = sorted(by_name.keys() - {*train, *test})
    notes = [f"LEAF's files are read: {len(train)} for training and {len(test)} for testing."]
    parts = [_part(root, [by_name[name] for name in names]) for names in (train, test) if names]
    return Stored(parts[0], parts[1] if test else None, notes + passed_over("files", others))


def _part(root: Path, files: list[Path]) -> Part:
    samples: list[Any] = []
    labels = []
    owners = []
    for file in files:
        for user, data in _user_data(file).items():
            where = f"{file}, user {user!r}"
            if not (isinstance(data, dict) and all(isinstance(data.get(k), list) for k in "xy")):
                raise SettingError(f"{where} should have the lists x and y.")
            if len(data["x"]) != len(data["y"]):
                raise SettingError(
                    f"{where} has {len(data['x'])} samples, but {len(data['y'])} labels."
                )
            if data["x"]:
                shape = samples[0].shape[1:] if samples else None
                samples.append(_numbers(where, data["x"], shape))
                labels += data["y"]
                owners += [user] * len(data["x"])
    if not samples:
        raise SettingError(f"{files[0]} holds no samples.")
    return Part(InMemory(str(root), np.concatenate(samples)), np.array(labels), np.array(owners))


def _user_data(file: Path) -> dict[str, Any]:
    """Read the data of each user that the file lists."""
    with reading(file), open_plain_or_gzipped(file) as stream:
        try:
            content = json.loads(stream.read())
        except RecursionError:
            content = None
    data = content.get("user_data") if isinstance(content, dict) else None
    users = content.get("users", list(data)) if isinstance(data, dict) else None
    if not (isinstance(data, dict) and isinstance(users, list)):
        raise SettingError(f"{file} is not in LEAF's format, which has users and user_data.")
    return {str(user): data.get(str(user)) for user in users}


def _numbers(where: str, samples: list[Any], shape: tuple[int, ...] | None) -> Any:
    try:
        values = np.array(samples)
    except ValueError:
        raise SettingError(f"{where} has samples of different lengths.") from None
    if values.dtype.kind not in "biuf":
        raise SettingError(f"{where} has samples of text or file names. Only numbers can be read.")
    if shape not in (None, values.shape[1:]):
        raise SettingError(f"{where} has samples of the shape {values.shape[1:]}, not {shape}.")
    return values
