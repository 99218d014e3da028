"""Finding a data set, and bringing it into one form."""

import functools
import importlib.metadata
import importlib.util
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import clean
from flower_aircomp.base.streams import generator
from flower_aircomp.tasks.hub import open_hub
from flower_aircomp.tasks.tables import Table, Tables, open_idx, open_npz

HUB = "hub:"
_SCALING_SAMPLES = 512

Samples = tuple[NDArray[np.float32], NDArray[np.int64]]


def locate(name: str) -> str:
    """The clean form of a `dataset` setting: `digits`, an absolute path, or `hub:NAME`."""
    name = name.strip()
    if clean(name) == "digits":
        return "digits"
    if not name.startswith(HUB):
        for spelling in (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))):
            if name and (path := Path(spelling).expanduser()).exists():
                return str(path.resolve())
        is_hub_name = re.fullmatch(r"\w[\w-]*/[\w.-]+", name) and not name.endswith(".npz")
        if not is_hub_name or Path(name).parent.exists():
            hint = suggest(name, ["digits"])
            raise ValueError(
                "there is no such file or folder. Give digits, a folder of IDX files, an .npz "
                "file, or a hub name such as owner/name or hub:mnist"
                + ("" if hint.startswith("Choose") else f". {hint}")
            )
    if importlib.util.find_spec("flwr_datasets") is None:
        raise ValueError(
            "it is no file or folder, and a hub name needs flwr-datasets: "
            "install this package with its extra, [datasets]"
        )
    return HUB + name.removeprefix(HUB)


class Dataset:
    """Samples as standardized float32, flat or channels first, with classes numbered from 0."""

    def __init__(self, name: str, tables: Tables) -> None:
        self._name, self._tables = name, tables
        train = self._read_labels(tables.y_train, tables.x_train)
        test = self._read_labels(tables.y_test, tables.x_test)
        stored = tables.x_train.shape[1:]
        if stored != tables.x_test.shape[1:] or not 1 <= len(stored) <= 3:
            raise SettingError(
                f"dataset={name!r}: samples must be vectors or images of one shape, not "
                f"{stored} for training and {tables.x_test.shape[1:]} for testing."
            )
        classes, numbers = np.unique(np.concatenate([train, test]), return_inverse=True)
        self.classes = len(classes)
        self.train_labels, self._test_labels = np.split(numbers, [len(train)])
        first = self._read_samples(tables.x_train, np.arange(min(len(train), _SCALING_SAMPLES)))
        self.shape: tuple[int, ...] = first.shape[1:]
        self._mean, self._deviation = first.mean(), first.std() or np.float32(1)

    def _read_labels(self, labels: Table, samples: Table) -> NDArray[Any]:
        count = labels.shape[0]
        if count != samples.shape[0] or not count:
            raise SettingError(
                f"dataset={self._name!r} has {samples.shape[0]} samples but {count} labels."
            )
        values = labels[np.arange(count)].reshape(count, -1)
        if values.dtype.kind == "f" and values.shape[1] == 1 and (values != np.rint(values)).any():
            raise SettingError(f"dataset={self._name!r}: labels must be classes, not fractions.")
        return values[:, 0] if values.shape[1] == 1 else values.argmax(axis=1)

    def _read_samples(self, table: Table, rows: NDArray[np.int64]) -> NDArray[np.float32]:
        values = table[rows]
        if values.dtype.kind == "c":
            raise SettingError(
                f"dataset={self._name!r}: samples must be real. Store I and Q as two channels."
            )
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise SettingError(f"dataset={self._name!r}: samples must be finite numbers.")
        if values.ndim == 3:
            values = values[:, None]
        elif values.ndim == 4 and values.shape[3] <= values.shape[1]:
            values = values.transpose(0, 3, 1, 2)
        return np.array(values, np.float32, order="C")

    def _standardized(self, table: Table, rows: NDArray[np.int64]) -> NDArray[np.float32]:
        values = self._read_samples(table, rows)
        values -= self._mean
        values /= self._deviation
        return values

    def train(self, rows: NDArray[np.int64]) -> Samples:
        """The training samples at these ascending indices."""
        return self._standardized(self._tables.x_train, rows), self.train_labels[rows]

    def test(self) -> Samples:
        """The held-out samples."""
        rows = np.arange(len(self._test_labels))
        return self._standardized(self._tables.x_test, rows), self._test_labels

    def check_model(self, model: str) -> None:
        """Refuse a model that cannot be fitted to these samples."""
        if model != "mlp" and len(self.shape) != 3:
            raise SettingError(
                f"model={model!r} needs images, but the samples of dataset={self._name!r} are "
                f"vectors of {self.shape[0]} numbers. Use model=mlp."
            )


def _open_digits() -> Tables:
    """scikit-learn's digits, read from its file: importing it would take every client seconds."""
    package = importlib.metadata.distribution("scikit-learn")
    file = str(package.locate_file("sklearn/datasets/data/digits.csv.gz"))
    table = np.loadtxt(file, np.uint8, delimiter=",")
    order = generator(0, "held-out digits").permutation(len(table))
    test, train = np.split(order, [len(order) // 5])
    images, labels = table[:, :-1].reshape(-1, 8, 8), table[:, -1]
    return Tables(images[train], labels[train], images[test], labels[test])


@functools.lru_cache(maxsize=1)
def open_dataset(name: str) -> Dataset:
    """Open a data set by the name that `locate` gave. Only its labels are read now."""
    if name == "digits":
        return Dataset(name, _open_digits())
    if name.startswith(HUB):
        return Dataset(name, open_hub(name.removeprefix(HUB)))
    path = Path(name)
    return Dataset(name, open_idx(path) if path.is_dir() else open_npz(path))
