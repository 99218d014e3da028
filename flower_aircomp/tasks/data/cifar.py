"""CIFAR-10 and CIFAR-100, as pickles or in the binary version."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import clean_key
from flower_aircomp.readers.files import reading
from flower_aircomp.tasks.data.pickles import load_plain
from flower_aircomp.tasks.data.tables import Part, Rows, Stored, Table, within

_IMAGE = (3, 32, 32)
_PIXELS = 3072
_TEN = [*(f"data_batch_{number}" for number in range(1, 6)), "test_batch"]
_HUNDRED = ["train", "test"]
_COLUMNS = {6: ["labels"], 2: ["coarse_labels", "fine_labels"]}


def cifar_files(folder: Path, names: set[str]) -> list[Path]:
    """List the batches of a set in `folder`, whose files have these names, the test batch last."""
    for suffix in ("", ".bin"):
        ten = [name + suffix for name in _TEN]
        hundred = [name + suffix for name in _HUNDRED]
        if names & set(ten):
            return [folder / name for name in ten]
        if names >= set(hundred):
            return [folder / name for name in hundred]
    return []


def _load(path: Path, columns: list[str]) -> dict[str, NDArray[Any]]:
    with reading(path):
        if path.suffix:
            width = len(columns) + _PIXELS
            if path.stat().st_size % width:
                raise ValueError(f"its size is no multiple of a record's {width} bytes")
            records = np.memmap(path, np.uint8, "r").reshape(-1, width)
            batch = {**dict(zip(columns, records.T, strict=False)), "data": records[:, -_PIXELS:]}
        else:
            with path.open("rb") as file:
                stored = load_plain(file, path)
            pairs = stored.items() if isinstance(stored, dict) else ()
            batch = {k.decode() if isinstance(k, bytes) else k: v for k, v in pairs}
        data = batch.get("data")
        if not isinstance(data, np.ndarray) or data.shape[1:] != (_PIXELS,):
            raise ValueError(f"it is no CIFAR batch, with 'data' and '{columns[-1]}'")
        for column in {columns[-1], *batch.keys() & columns}:
            labels = np.asarray(batch.get(column))
            batch[column] = labels
            if labels.dtype.kind not in "iuf" or labels.shape != data.shape[:1]:
                raise ValueError(f"its '{column}' should hold a number for each image")
    return batch


class _Batches(Table):
    def __init__(self, paths: list[Path], columns: list[str], column: str) -> None:
        self.name = str(paths[0].parent)
        self._paths = paths
        self._columns = columns
        self.labels = [np.array(_load(path, columns).get(column, ()), np.int64) for path in paths]
        self.shape = (sum(map(len, self.labels)), *_IMAGE)

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        first = 0
        for path, labels in zip(self._paths, self.labels, strict=True):
            in_batch = within(rows, first, len(labels))
            if len(in_batch):
                images = np.asarray(_load(path, self._columns)["data"])
                for start in range(0, len(in_batch), 256):
                    yield images[in_batch[start : start + 256]].reshape(-1, *_IMAGE)
            first += len(labels)


def open_cifar(paths: list[Path], label_column: str) -> Stored:
    """Open the batches that `cifar_files` gave. CIFAR-100 has its fine labels by default."""
    columns = _COLUMNS[len(paths)]
    wanted = clean_key(label_column).replace("-", "_").removesuffix("s")
    column = f"{wanted}s" if wanted else columns[-1]
    if column not in columns:
        raise SettingError(f"label-column={label_column!r}: this set has {' and '.join(columns)}.")
    train = _Batches(paths[:-1], columns, column)
    train_part = Part(train, np.concatenate(train.labels))
    test = _Batches(paths[-1:], columns, column)
    test_part = Part(test, np.concatenate(test.labels))
    return Stored(train_part, test_part, takes_label_column=True)
