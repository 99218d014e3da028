"""Folders of images, and which of their levels holds the parts, the clients and the classes."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.names import first_few
from flower_aircomp.tasks.data.images import LOOKED_AT, Form, Pictures, opened
from flower_aircomp.tasks.data.tables import (
    SPLITS,
    Part,
    ReadOptions,
    Stored,
    is_visible,
    of_split,
    passed_over,
    spread,
    words,
)

_IMAGE = re.compile(r"(?i).*\.(png|jpe?g|jfif|jpe|jp2|bmp|gif|tiff?|webp|avif|p[bgnp]m)", re.DOTALL)
_SPLIT_WORDS = {*SPLITS["train"], *SPLITS["test"]}
_NO_CLASS = {*_SPLIT_WORDS, "unlabeled", "unlabelled", "pred", "predict", "extra", "eval", "dev"}
_FILLERS = {"set", "data", "dataset", "images", "image", "img", "imgs", "split", "seg", ""}
_CLIENT = re.compile(r"(?i)(client|site|user|node|device|hospital|domain)[\W_]?(\d+|[a-z])")


class _Image(NamedTuple):
    folders: tuple[str, ...]
    path: str

    def without(self, level: int) -> "_Image":
        return _Image(self.folders[:level] + self.folders[level + 1 :], self.path)


def _files(folder: Path, inside: tuple[str, ...], above: set[Path]) -> Iterator[_Image]:
    """Yield the visible files under `folder`. Links are followed, unless they lead back up."""
    real = folder.resolve()
    if real in above:
        return
    entries = sorted(
        (entry.is_dir(), entry.name) for entry in os.scandir(folder) if is_visible(entry.name)
    )
    for is_folder, name in entries:
        if is_folder:
            folders = (*inside, unicodedata.normalize("NFC", name))
            yield from _files(folder / name, folders, above | {real})
        else:
            yield _Image(inside, f"{folder}/{name}")


def _below(images: list[_Image]) -> dict[str, set[str]]:
    """Map each folder of the first level to the folders in it that hold images."""
    below = defaultdict[str, set[str]](set)
    for image in images:
        below[image.folders[0]].update(image.folders[1:2])
    return below


def _inside(images: list[_Image], name: str) -> list[_Image]:
    """Return the images in a folder of the first level, without that level."""
    inside = [image.without(0) for image in images if image.folders[0] == name]
    # An archive may have unpacked the folder into itself.
    if all(len(image.folders) > 1 and image.folders[0] == name for image in inside):
        return _inside(inside, name)
    return inside


def _part_names(where: Path, images: list[_Image]) -> list[str]:
    """Name the first level's folders for training and testing, if it is a level of parts."""
    below = _below(images)
    nested = [n for n in below if below[n]]
    stems = {n: {*words(n)} - _NO_CLASS for n in below}
    tests = of_split(nested, "test")
    # "cars_train" is a part beside "cars_test", and "train_station" is a class.
    others = [stems[name] for name in below if {*words(name)} & (_NO_CLASS - {*SPLITS["train"]})]
    trains = [n for n in of_split(nested, "train") if stems[n] <= _FILLERS or stems[n] in others]
    if not trains:
        if of_split([*below], "train") and of_split([*below], "test"):
            raise SettingError(
                f"The parts of {where} need a folder for each class, as in train/cat/."
            )
        return []
    if len(trains) > 1 or len(tests) > 1:
        raise SettingError(f"{where} holds {first_few(trains + tests)}. Keep one for each part.")
    odd = [name for name in below if not {*words(name)} & _NO_CLASS]
    if odd and not tests:
        raise SettingError(
            f"In {where}, {trains[0]} may be the training part, or a class like {odd[0]}. For a "
            "part, name that folder as the dataset. For a class, set label-column=1."
        )
    return trains + tests


def _parts(
    where: Path, images: list[_Image], wanted: ReadOptions, notes: list[str]
) -> tuple[list[list[_Image]], bool]:
    """Split the images for training and for testing, and drop the level that says so.

    The flag tells that this level lay inside the first, which then is none of classes.
    """
    try:
        names = _part_names(where, images)
    except SettingError:
        if wanted.label_column != "1":
            raise
        names = []
    if names:
        notes += passed_over("folders", [name for name in _below(images) if name not in names])
        return [_inside(images, name) for name in names], False
    parts = _parts_in_each_folder(where, images, notes)
    if parts is None:
        return [images], False
    return parts, True


def _parts_in_each_folder(
    where: Path, images: list[_Image], notes: list[str]
) -> list[list[_Image]] | None:
    """Split the images by their second level, as in client/train/; None if it is not of parts."""
    inside: dict[str, list[_Image]] = {image.folders[0]: [] for image in images}
    for image in images:
        if len(image.folders) > 2:
            inside[image.folders[0]].append(image.without(0))
    part_names = {}
    for top, members in inside.items():
        has_train = of_split(list(_below(members)), "train")
        part_names[top] = _part_names(where / top, members) if has_train else []
    if not all(part_names.values()):
        return None
    spare = {name for top in inside for name in _below(inside[top]) if name not in part_names[top]}
    notes += passed_over("folders", sorted(spare))
    parts: list[list[_Image]] = [[], []]
    for image in images:
        for part, name in zip(parts, part_names[image.folders[0]], strict=False):
            if image.folders[1:2] == (name,):
                part.append(image.without(1))
    return parts


def _class_level(where: Path, train: list[_Image], wanted: ReadOptions, by_client: bool) -> int:
    """Find the level of the classes, counted from 0 and without the level of the parts."""
    if wanted.label_column.isdecimal() and int(wanted.label_column):
        return int(wanted.label_column) - 1
    below = _below(train)
    tests = of_split(list(below), "test")
    if wanted.owners and tests:
        raise SettingError(f"In {where}, {tests[0]} is no client. Move the clients into train/.")
    if wanted.owners or by_client:
        return 1
    copies = [name for name in below if len(below[name] & below.keys() - {name}) > 1]
    if copies:
        raise SettingError(
            f"In {where}, {copies[0]} holds folders named as the classes beside it. If it is a "
            "copy, remove it. If it is a class, set label-column=1."
        )
    counts = Counter(name for names in below.values() for name in names - _SPLIT_WORDS)
    shared = [name for name in counts if counts[name] > 1]
    repeated = len(shared) > 1 and 2 * sum(counts[name] for name in shared) >= counts.total()
    if repeated or (counts and all(map(_CLIENT.fullmatch, below))):
        raise SettingError(
            f"The classes of {where} may be {first_few(below)}, or the folders in those: "
            f"{first_few(counts)}. Set label-column=1 or label-column=2 for that level, or "
            "partition=natural if the first level is the clients."
        )
    return 0


def _form_of(images: list[_Image]) -> Form:
    """Choose the mode and the size for a set, from images all over it."""
    seen = []
    for row in spread(len(images), LOOKED_AT):
        with opened(images[row].path) as image:
            seen.append((image.mode, image.size))
    return Form.of(seen)


def open_images(folder: Path, wanted: ReadOptions) -> Stored | None:
    """Open a folder of images, or return None if it has no images in class folders."""
    files = list(_files(folder, (), set()))
    notes: list[str] = []
    images = [file for file in files if _IMAGE.fullmatch(file.path) and file.folders]
    below = _below(images)
    while len(below) == 1 and all(below.values()):  # as an archive unpacks
        folder /= next(iter(below))
        images = [image.without(0) for image in images if len(image.folders) > 1]
        below = _below(images)
    if not images:
        return None
    parts, by_client = _parts(folder, images, wanted, notes)
    level = _class_level(folder, parts[0], wanted, by_client)
    if any(of_split([*image.folders[level + 1 :]], "test") for image in parts[0]):
        notes.append("Folders such as test inside a class are pooled. For a part, use test/CLASS/.")
    kept = {image.path for image in images}
    left_out = [Path(file.path) for file in files if file.path not in kept]
    others = Counter(path.suffix or "no suffix" for path in left_out)
    notes += passed_over("files", [f"{count} with {end}" for end, count in others.most_common()])
    form = _form_of(parts[0])

    def part(members: list[_Image]) -> Part:
        depth = level
        if members is not parts[0] and all(len(image.folders) < 2 for image in members):
            depth = 0  # one test part for all clients has no level for those
        loose = [image.path for image in members if len(image.folders) <= depth]
        if loose and depth:
            raise SettingError(f"{loose[0]} has no folder at level {depth + 1} to name its class.")
        notes.extend(passed_over("images with no class", [Path(path).name for path in loose]))
        members = [image for image in members if image.folders]
        table = Pictures(str(folder), len(members), lambda row: opened(members[row].path), form)
        owners = None
        if wanted.owners and depth:
            owners = np.array([image.folders[0] for image in members])
        return Part(table, np.array([image.folders[depth] for image in members]), owners)

    kind = "colour" if form.mode == "RGB" else "grey"
    notes.append(f"The images are read in {kind}, at {form.size[0]} by {form.size[1]} pixels.")
    test = part(parts[1]) if len(parts) > 1 and parts[1] else None
    return Stored(part(parts[0]), test, notes, takes_label_column=wanted.label_column.isdecimal())
