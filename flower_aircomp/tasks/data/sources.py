"""Finding a data set, and the reader for its format."""

import importlib.metadata
import importlib.util
import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.specs import clean
from flower_aircomp.base.text.decoding import in_home, reading
from flower_aircomp.tasks.data.cifar import cifar_files, open_cifar
from flower_aircomp.tasks.data.idx import is_idx, open_idx
from flower_aircomp.tasks.data.leaf import is_json, leaf_files, open_leaf
from flower_aircomp.tasks.data.least_squares import least_squares
from flower_aircomp.tasks.data.matlab import open_matlab
from flower_aircomp.tasks.data.npz import open_npz
from flower_aircomp.tasks.data.sheets import is_sheet, open_sheets
from flower_aircomp.tasks.data.tables import (
    InMemory,
    Part,
    ReadOptions,
    Stored,
    is_visible,
    of_split,
    passed_over,
    plain_name,
)

HUB = "hub:"


def locate(name: str) -> str:
    """The clean form of a `dataset` setting: a built-in one, an absolute path, or `hub:NAME`."""
    name = name.strip()
    if clean(name) == "digits":
        return "digits"
    if not name.startswith(HUB):
        for spelling in (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))):
            if name and (path := in_home(spelling)).exists():
                return str(path.resolve())
        if problem := least_squares(name):
            return problem.spec
        is_hub_name = re.fullmatch(r"\w[\w-]*/[\w.-]+", name) and not (
            name.endswith((".npz", ".mat", ".json")) or is_sheet(name)
        )
        if not is_hub_name or Path(name).parent.exists():
            hint = suggest(name, ["digits", "least-squares"])
            raise ValueError(
                "there is no such file or folder. Give digits, least-squares, a .csv, .tsv or .npz "
                "file, a folder of images, CIFAR or IDX files, or a hub name such as owner/name or "
                "hub:mnist" + ("" if hint.startswith("Choose") else f". {hint}")
            )
    if importlib.util.find_spec("flwr_datasets") is None:
        raise ValueError(
            "it is no file or folder, and a hub name needs flwr-datasets: "
            "install this package with its extra, [datasets]"
        )
    return HUB + name.removeprefix(HUB)


def telling_suffix(name: str) -> str:
    """What a copy of a data set's file must end in, to be read alike."""
    if is_sheet(name):
        return ".csv"
    if is_json(Path(name).name):
        return ".json"
    return ".mat" if name.lower().endswith(".mat") else ""


def open_stored(name: str, wanted: ReadOptions) -> Stored:
    """Open a data set by the name that `locate` gave."""
    if name == "digits":
        return _open_digits()
    if problem := least_squares(name):
        return problem.open(wanted.clients)
    if name.startswith(HUB):
        from flower_aircomp.tasks.data.hub import open_hub

        return open_hub(name.removeprefix(HUB), wanted)
    if (path := Path(name)).is_dir():
        with reading(path):
            return _open_folder(path, wanted)
    with reading(path):
        if is_json(path.name):
            return open_leaf(path.parent, [path])
        if path.suffix.lower() == ".mat":
            return open_matlab(path)
        return open_sheets([path], wanted) if is_sheet(name) else open_npz(path, wanted)


def _open_digits() -> Stored:
    """scikit-learn's digits, read from its file: importing it would take every client seconds."""
    package = importlib.metadata.distribution("scikit-learn")
    file = str(package.locate_file("sklearn/datasets/data/digits.csv.gz"))
    table = np.loadtxt(file, np.uint8, delimiter=",")
    order = generator(0, "held-out digits").permutation(len(table))
    test, train = np.split(order, [len(order) // 5])
    images, labels = table[:, :-1].reshape(-1, 8, 8), table[:, -1]
    parts = [Part(InMemory("digits", images[rows]), labels[rows]) for rows in (train, test)]
    return Stored(parts[0], parts[1])


def _open_folder(folder: Path, wanted: ReadOptions) -> Stored:
    """IDX and CIFAR files may lie up to two levels down, as torchvision keeps them."""
    files = _files_by_folder(folder, 2)
    idx = {own: [own / name for name in names if is_idx(name)] for own, names in files.items()}
    idx = {own: paths for own, paths in idx.items() if paths}
    cifar = {own: paths for own, names in files.items() if (paths := cifar_files(own, set(names)))}
    if folder in idx or folder in cifar:
        idx, cifar = (
            {own: v for own, v in found.items() if own == folder} for found in (idx, cifar)
        )
    # One set's IDX files may be spread over folders, but then no name comes twice.
    names = [name for paths in idx.values() for name in {plain_name(path.name) for path in paths}]
    if len(cifar) + bool(idx) > 1 or len(set(names)) < len(names):
        listed = " and ".join(str(own.relative_to(folder)) for own in [*idx, *cifar][:4])
        raise SettingError(f"{folder} is ambiguous: it holds {listed}. Name one of those folders.")
    if cifar:
        return open_cifar(cifar.popitem()[1], wanted.label_column)
    if idx:
        return open_idx(folder, [path for paths in idx.values() for path in paths])
    from flower_aircomp.tasks.data.image_folders import open_images

    if stored := open_images(folder, wanted):
        return stored
    sheets = list(filter(is_sheet, files[folder]))
    if len(trains := of_split(sheets, "train")) == len(tests := of_split(sheets, "test")) == 1:
        stored = open_sheets([folder / name for name in trains + tests], wanted)
        stored.notes.extend(passed_over("tables", sorted({*sheets} - {*trains, *tests})))
        return stored
    if of_leaf := leaf_files(files):
        return open_leaf(folder, of_leaf)
    raise SettingError(
        f"{folder} holds {', '.join(files[folder][:5]) or 'no files'}, and no data set. A folder "
        "needs IDX files, CIFAR's batches, LEAF's JSON files, train.csv and test.csv, or images in "
        "a folder for each class. For one table, .npz or .mat file, name the file."
    )


def _files_by_folder(folder: Path, depth: int) -> dict[Path, list[str]]:
    entries = sorted((one.name, one.is_dir()) for one in os.scandir(folder) if is_visible(one.name))
    found = {folder: [name for name, is_folder in entries if not is_folder]}
    for name, is_folder in entries:
        if is_folder and depth and os.access(folder / name, os.R_OK):
            found |= _files_by_folder(folder / name, depth - 1)
    return found
