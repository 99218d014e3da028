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
from flower_aircomp.base.text.decoding import first_few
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
    """Links are followed, unless they lead back up."""
    if (real := folder.resolve()) in above:
        return
    entries = sorted((one.is_dir(), one.name) for one in os.scandir(folder) if is_visible(one.name))
    for is_folder, name in entries:
        if is_folder:
            own = (*inside, unicodedata.normalize("NFC", name))
            yield from _files(folder / name, own, above | {real})
        else:
            yield _Image(inside, f"{folder}/{name}")


def _below(images: list[_Image]) -> dict[str, set[str]]:
    """By each folder of the first level, those in it that hold images."""
    below = defaultdict[str, set[str]](set)
    for image in images:
        below[image.folders[0]].update(image.folders[1:2])
    return below


def _inside(images: list[_Image], name: str) -> list[_Image]:
    """Those in a folder of the first level. An archive may have unpacked it into itself."""
    own = [one.without(0) for one in images if one.folders[0] == name]
    return (
        _inside(own, name) if all(one.folders[:1] == (name,) != one.folders for one in own) else own
    )


def _part_names(where: Path, images: list[_Image]) -> list[str]:
    """The first level's folders for training and testing, if it is one of parts."""
    below = _below(images)
    nested, stems = [n for n in below if below[n]], {n: {*words(n)} - _NO_CLASS for n in below}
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
    if trains[1:] or tests[1:]:
        raise SettingError(f"{where} holds {first_few(trains + tests)}. Keep one for each part.")
    if not tests and (odd := [name for name in below if not {*words(name)} & _NO_CLASS]):
        raise SettingError(
            f"In {where}, {trains[0]} may be the training part, or a class like {odd[0]}. For a "
            "part, name that folder as the dataset. For a class, set label-column=1."
        )
    return trains + tests


def _parts(
    where: Path, images: list[_Image], wanted: ReadOptions, notes: list[str]
) -> tuple[list[list[_Image]], bool]:
    """The images for training and for testing, without the level that says so.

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
    inside = defaultdict[str, list[_Image]](list)
    for image in images:
        inside[image.folders[0]] += [image.without(0)] * (len(image.folders) > 2)
    own = {
        top: of_split([*_below(inside[top])], "train") and _part_names(where / top, inside[top])
        for top in inside
    }
    if not all(own.values()):
        return [images], False
    spare = {name for top in own for name in _below(inside[top]) if name not in own[top]}
    notes += passed_over("folders", sorted(spare))
    return [
        [
            one.without(1)
            for one in images
            if [*one.folders[1:2]] == own[one.folders[0]][i : i + 1] != []
        ]
        for i in (0, 1)
    ], True


def _class_level(where: Path, train: list[_Image], wanted: ReadOptions, by_client: bool) -> int:
    """Counted from 0, and without the level of the parts."""
    if wanted.label_column.isdecimal() and int(wanted.label_column):
        return int(wanted.label_column) - 1
    below = _below(train)
    if wanted.owners and (tests := of_split([*below], "test")):
        raise SettingError(f"In {where}, {tests[0]} is no client. Move the clients into train/.")
    if wanted.owners or by_client:
        return 1
    if copies := [name for name in below if len(below[name] & below.keys() - {name}) > 1]:
        raise SettingError(
            f"In {where}, {copies[0]} holds folders named as the classes beside it. If it is a "
            "copy, remove it. If it is a class, set label-column=1."
        )
    counts = Counter(name for names in below.values() for name in names - _SPLIT_WORDS)
    shared = [name for name in counts if counts[name] > 1]
    repeated = shared[1:] and 2 * sum(counts[name] for name in shared) >= counts.total()
    if repeated or (counts and all(map(_CLIENT.fullmatch, below))):
        raise SettingError(
            f"The classes of {where} may be {first_few(below)}, or the folders in those: "
            f"{first_few(counts)}. Set label-column=1 or label-column=2 for that level, or "
            "partition=natural if the first level is the clients."
        )
    return 0


def open_images(folder: Path, wanted: ReadOptions) -> Stored | None:
    """None if there are no images in class folders."""
    files, notes = list(_files(folder, (), set())), list[str]()
    images = [one for one in files if _IMAGE.fullmatch(one.path) and one.folders]
    while len(below := _below(images)) == 1 and all(below.values()):  # as an archive unpacks
        folder /= next(iter(below))
        images = [one.without(0) for one in images if one.folders[1:]]
    if not images:
        return None
    parts, by_client = _parts(folder, images, wanted, notes)
    level = _class_level(folder, parts[0], wanted, by_client)
    if any(of_split([*one.folders[level + 1 :]], "test") for one in parts[0]):
        notes.append("Folders such as test inside a class are pooled. For a part, use test/CLASS/.")
    kept = {one.path for one in images}
    others = Counter(Path(one.path).suffix or "no suffix" for one in files if one.path not in kept)
    notes += passed_over("files", [f"{count} with {end}" for end, count in others.most_common()])
    seen = []
    for row in spread(len(parts[0]), LOOKED_AT):
        with opened(parts[0][row].path) as image:
            seen.append((image.mode, image.size))
    form = Form.of(seen)

    def part(own: list[_Image]) -> Part:
        # One test part for all clients has no level for those.
        at = 0 if own is not parts[0] and all(len(one.folders) < 2 for one in own) else level
        if loose := [one.path for one in own if len(one.folders) <= at]:
            if at:
                raise SettingError(f"{loose[0]} has no folder at level {at + 1} to name its class.")
            notes.extend(passed_over("images with no class", [Path(one).name for one in loose]))
        own = [one for one in own if one.folders]
        table = Pictures(str(folder), len(own), lambda row: opened(own[row].path), form)
        owners = np.array([one.folders[0] for one in own]) if wanted.owners and at else None
        return Part(table, np.array([one.folders[at] for one in own]), owners)

    kind = "colour" if form.mode == "RGB" else "grey"
    notes.append(f"The images are read in {kind}, at {form.size[0]} by {form.size[1]} pixels.")
    test = part(parts[1]) if any(parts[1:]) else None
    return Stored(part(parts[0]), test, notes, takes_label_column=wanted.label_column.isdecimal())
