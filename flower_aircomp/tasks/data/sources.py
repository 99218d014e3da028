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
from flower_aircomp.base.text.names import in_home
from flower_aircomp.readers.files import reading
from flower_aircomp.readers.tables import table_suffix
from flower_aircomp.tasks.data.cifar import cifar_files, open_cifar
from flower_aircomp.tasks.data.idx import is_idx, open_idx
from flower_aircomp.tasks.data.leaf import is_json, leaf_files, open_leaf
from flower_aircomp.tasks.data.least_squares import least_squares
from flower_aircomp.tasks.data.matlab import open_matlab
from flower_aircomp.tasks.data.npz import open_npz
from flower_aircomp.tasks.data.sheet_folders import SheetFiles, sheets_in
from flower_aircomp.tasks.data.sheets import open_sheets
from flower_aircomp.tasks.data.tables import (
    InMemory,
    Part,
    ReadOptions,
    Stored,
    is_visible,
    plain_name,
)

HUB = "hub:"


def locate(name: str) -> str:
    """Return the clean form of a `dataset`: a built-in name, an absolute path, or `hub:NAME`."""
    name = name.strip()
    if clean(name) == "digits":
        return "digits"
    if not name.startswith(HUB):
        for spelling in (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))):
            path = in_home(spelling)
            if name and path.exists():
                return str(path.resolve())
        problem = least_squares(name)
        if problem:
            return problem.spec
        is_hub_name = re.fullmatch(r"\w[\w-]*/[\w.-]+", name) and not (
            name.endswith((".npz", ".mat", ".json")) or table_suffix(name)
        )
        if not is_hub_name or Path(name).parent.exists():
            hint = suggest(name, ["digits", "least-squares"])
            raise ValueError(
                "there is no such file or folder. Give digits, least-squares, a .csv, .xlsx, "
                ".parquet or .npz file, a folder of tables, images, CIFAR or IDX files, or a hub "
                "name such as owner/name or hub:mnist"
                + ("" if hint.startswith("Choose") else f". {hint}")
            )
    if importlib.util.find_spec("flwr_datasets") is None:
        raise ValueError(
            "it is no file or folder, and a hub name needs flwr-datasets: "
            "install this package with its extra, [datasets]"
        )
    return HUB + name.removeprefix(HUB)


def telling_suffix(name: str) -> str:
    """What a copy of a data set's file must end in, to be read alike."""
    suffix = table_suffix(name)
    if suffix:
        return suffix
    if is_json(Path(name).name):
        return ".json"
    return ".mat" if name.lower().endswith(".mat") else ""


def open_stored(name: str, wanted: ReadOptions) -> Stored:
    """Open a data set by the name that `locate` gave."""
    if name == "digits":
        return _open_digits()
    problem = least_squares(name)
    if problem:
        return problem.open(wanted.clients)
    if name.startswith(HUB):
        from flower_aircomp.tasks.data.hub import open_hub

        return open_hub(name.removeprefix(HUB), wanted)
    path = Path(name)
    if path.is_dir():
        with reading(path):
            return _open_folder(path, wanted)
    with reading(path):
        if is_json(path.name):
            return open_leaf(path.parent, [path])
        if path.suffix.lower() == ".mat":
            return open_matlab(path)
        if table_suffix(name):
            return open_sheets(SheetFiles(name, [path]), wanted)
        return open_npz(path, wanted)


def _open_digits() -> Stored:
    """Read scikit-learn's digits from its file: importing it would take every client seconds."""
    package = importlib.metadata.distribution("scikit-learn")
    file = str(package.locate_file("sklearn/datasets/data/digits.csv.gz"))
    table = np.loadtxt(file, np.uint8, delimiter=",")
    order = generator(0, "held-out digits").permutation(len(table))
    test, train = np.split(order, [len(order) // 5])
    images = table[:, :-1].reshape(-1, 8, 8)
    labels = table[:, -1]
    parts = [Part(InMemory("digits", images[rows]), labels[rows]) for rows in (train, test)]
    return Stored(parts[0], parts[1])


def _open_idx_or_cifar(
    folder: Path, files: dict[Path, list[str]], wanted: ReadOptions
) -> Stored | None:
    """Open the one set of IDX or CIFAR files in or under `folder`, if there is one."""
    idx: dict[Path, list[Path]] = {}
    cifar: dict[Path, list[Path]] = {}
    for parent, names in files.items():
        paths = [parent / name for name in names if is_idx(name)]
        if paths:
            idx[parent] = paths
        paths = cifar_files(parent, set(names))
        if paths:
            cifar[parent] = paths
    if folder in idx or folder in cifar:  # the named folder's own files come first
        idx = {parent: paths for parent, paths in idx.items() if parent == folder}
        cifar = {parent: paths for parent, paths in cifar.items() if parent == folder}
    # One set's IDX files may be spread over folders, but then no name comes twice.
    names = [name for paths in idx.values() for name in {plain_name(path.name) for path in paths}]
    if len(cifar) + bool(idx) > 1 or len(set(names)) < len(names):
        listed = " and ".join(str(parent.relative_to(folder)) for parent in [*idx, *cifar][:4])
        raise SettingError(f"{folder} is ambiguous: it holds {listed}. Name one of those folders.")
    if cifar:
        return open_cifar(cifar.popitem()[1], wanted.label_column)
    if idx:
        return open_idx(folder, [path for paths in idx.values() for path in paths])
    return None


def _open_folder(folder: Path, wanted: ReadOptions) -> Stored:
    """Open a folder in the first format that fits what it holds."""
    # IDX and CIFAR files may lie up to two levels down, as torchvision keeps them.
    files = _files_by_folder(folder, 2)
    stored = _open_idx_or_cifar(folder, files, wanted)
    if stored:
        return stored
    from flower_aircomp.tasks.data.image_folders import open_images

    stored = open_images(folder, wanted)
    if stored:
        return stored
    sheets = sheets_in(folder, files[folder])
    of_leaf = leaf_files(files)
    if sheets and (sheets.test or not of_leaf):
        return open_sheets(sheets, wanted)
    if of_leaf:
        return open_leaf(folder, of_leaf)
    raise SettingError(
        f"{folder} holds {', '.join(files[folder][:5]) or 'no files'}, and no data set. A folder "
        "needs IDX files, CIFAR's batches, LEAF's JSON files, tables that lie directly in it, or "
        "images in a folder for each class. For one .npz or .mat file, name the file."
    )


def _files_by_folder(folder: Path, depth: int) -> dict[Path, list[str]]:
    entries = sorted(
        (entry.name, entry.is_dir()) for entry in os.scandir(folder) if is_visible(entry.name)
    )
    files = {folder: [name for name, is_folder in entries if not is_folder]}
    for name, is_folder in entries:
        if is_folder and depth and os.access(folder / name, os.R_OK):
            files |= _files_by_folder(folder / name, depth - 1)
    return files
