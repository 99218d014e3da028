"""A data set in the one form that the models take."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.data import ColumnsWithoutTable
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.text.names import first_few
from flower_aircomp.tasks.data.labels import held_out_fifth, read_owners
from flower_aircomp.tasks.data.sources import open_stored
from flower_aircomp.tasks.data.tables import Part, ReadOptions, Rows, Some, Table, spread
from flower_aircomp.tasks.data.targets import TARGETS, Numbers

_FIRST_SAMPLES = 512
_SPREAD_VALUES = 2**22

Samples = tuple[NDArray[np.float32], NDArray[Any]]
"""Samples and their labels, which are the numbers of classes, or targets in float32."""


class Dataset:
    """Samples as standardized float32, flat or channels first, and their labels."""

    def __init__(
        self,
        name: str,
        label_column: str = "",
        standardize: str = "auto",
        client_column: str = "",
        natural: bool = False,
        task: str = "classification",
        clients: int = 10,
        ignore_columns: str = "",
        keep_columns: str = "",
        standardize_targets: bool = True,
        validation: bool = False,
    ) -> None:
        wanted = ReadOptions(
            label_column, client_column, natural, clients, ignore_columns, keep_columns
        )
        stored = open_stored(name, wanted)
        self.warnings: list[RunWarning] = []
        self.name = name
        self.stored = stored
        self.client_names: list[str] = []
        self.owners: Rows | None = None
        """With `natural`, the client of each training sample, as an index into their names."""
        if natural:
            self.client_names, self.owners, self.warnings = read_owners(name, stored.train)
        for key, given in (("ignore-columns", ignore_columns), ("keep-columns", keep_columns)):
            if given and not stored.feature_names:
                self.warnings.append(ColumnsWithoutTable(key))
        self.notes = list(stored.notes)
        parts = [stored.train, stored.test] if stored.test else [stored.train]
        self.shape = _sample_shape(name, parts)
        self.targets = TARGETS[task](name, parts)
        numbers: NDArray[Any] = self.targets.values
        if stored.test:
            self.tables: list[Table] = [part.samples for part in parts]
            train_rows, test_rows = np.split(np.arange(len(numbers)), [len(stored.train.labels)])
        else:
            halves = held_out_fifth(numbers)
            self.tables = [Some(stored.train.samples, rows) for rows in halves]
            train_rows, test_rows = halves
            if self.owners is not None:
                self.owners = self.owners[train_rows]
            self.notes.append(
                f"The data has no test part, so a fixed fifth is held out, evenly over the labels: "
                f"{len(test_rows)} of {len(numbers)} samples."
            )
        if validation:
            halves = held_out_fifth(numbers[train_rows])
            self.tables = [Some(self.tables[0], rows) for rows in halves]
            train_rows, test_rows = (train_rows[rows] for rows in halves)
            if self.owners is not None:
                self.owners = self.owners[halves[0]]
        self.train_labels = numbers[train_rows]
        self.test_labels = numbers[test_rows]
        self.notes.append(self.targets.note)
        if names := self.client_names:
            self.notes.append(
                f"The data has {len(names)} clients, in this order: {first_few(names)}."
            )
        automatic = "feature" if stored.feature_names else "global"
        automatic = "none" if stored.centred else automatic
        self.standardize = automatic if standardize == "auto" else standardize
        self._mean, self._deviation = self._scaling()
        self.target_mean = 0.0
        self.target_scale = 1.0
        if isinstance(self.targets, Numbers) and standardize_targets and self.standardize != "none":
            exact = self.targets.exact
            self.target_mean = float(exact[train_rows].mean())
            self.target_scale = float(exact[train_rows].std()) if np.ptp(exact[train_rows]) else 1.0
            numbers = ((exact - self.target_mean) / self.target_scale).astype(np.float32)
        self.train_targets = numbers[train_rows]
        """What the model is to give: the labels, which in a regression may be standardized."""
        self._test_targets = numbers[test_rows]

    def scales(self) -> dict[str, Any]:
        """Return what is subtracted from the features and the targets, and what divides them."""
        scales = {"feature_mean": self._mean, "feature_scale": self._deviation}
        if self.stored.feature_names:
            scales["feature_names"] = self.stored.feature_names
        if isinstance(self.targets, Numbers):
            scales |= {"target_mean": self.target_mean, "target_scale": self.target_scale}
        return scales

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether the model gets whole numbers, as tokens are."""
        return self.standardize == "none" and not (self.some(self.tables[0]) % 1).any()

    def _scaling(self) -> tuple[Any, Any]:
        """Return the mean to take off the samples, and the deviation to divide them by."""
        if self.standardize == "none":
            return 0, 1
        if self.standardize == "feature":
            some = self.some(self.tables[0])
            return some.mean(axis=0), np.where(np.ptp(some, axis=0), some.std(axis=0), 1)
        rows = np.arange(min(len(self.train_labels), _FIRST_SAMPLES))
        first = self._read(self.tables[0], rows, np.float32)
        return first.mean(), first.std() or np.float32(1)

    def some(self, table: Table) -> NDArray[np.float64]:
        """Read samples from all over a part, unscaled: all of them, if they are few."""
        most = max(16, _SPREAD_VALUES // math.prod(self.shape))
        return self._read(table, spread(table.shape[0], most), np.float64)

    def checked_blocks(self, table: Table, rows: Rows) -> Iterator[NDArray[Any]]:
        """Yield unscaled samples with their channels first, and refuse any that is unusable."""
        done = 0
        for block in table.blocks(rows):
            if block.dtype.kind == "c":
                raise SettingError(
                    f"dataset={self.name!r}: samples must be real. Store I and Q as two channels."
                )
            if block.dtype.kind not in "biuf":
                raise SettingError(f"dataset={self.name!r}: samples must be finite numbers.")
            if block.dtype.kind == "f":
                usable = np.abs(block) < np.float32(3e38)
                if not usable.all():
                    row = table.source_row(rows[done + np.argwhere(~usable)[0, 0]])
                    raise SettingError(
                        f"{table.name}: row {row}, counted from 0, holds NaN or infinity, but "
                        "samples must be finite numbers."
                    )
            done += len(block)
            yield _channels_first(block)

    def _read(self, table: Table, rows: Rows, dtype: Any, scaled: bool = False) -> NDArray[Any]:
        out = np.empty((len(rows), *self.shape), dtype)
        done = 0
        # A feature may be large and vary little, so its own mean is taken off in double precision.
        exact = np.float64 if self.standardize == "feature" else dtype
        for block in self.checked_blocks(table, rows):
            if scaled:
                block = (block.astype(exact) - self._mean) / self._deviation
            out[done : done + len(block)] = block
            done += len(block)
        return out

    def train(self, rows: Rows) -> Samples:
        """Read the training samples at these ascending indices."""
        return self._read(self.tables[0], rows, np.float32, True), self.train_targets[rows]

    def test(self) -> Samples:
        """Read the held-out samples."""
        rows = np.arange(len(self.test_labels))
        return self._read(self.tables[1], rows, np.float32, True), self._test_targets

    def check_clients(self, clients: int) -> None:
        """Refuse another number than that of the data's own clients."""
        owners = len(self.client_names)
        if owners not in (0, clients):
            raise SettingError(
                f"With partition=natural the data has {owners} clients, but num-clients={clients}. "
                f"Set it to {owners}. To train fewer in a round, lower fraction-train."
            )

    def check_model(self, model: str) -> None:
        """Refuse a model that cannot be fitted to these samples."""
        if model in ("cnn", "resnet") and len(self.shape) != 3:
            raise SettingError(
                f"model={model!r} needs images, but the samples of dataset={self.name!r} are "
                f"vectors of {self.shape[0]} numbers. Use model=mlp."
            )


def _sample_shape(name: str, parts: list[Part]) -> tuple[int, ...]:
    """Return the shape of a sample with its channels first, which all parts must share."""
    shape = parts[0].samples.shape[1:]
    test_shape = parts[-1].samples.shape[1:]
    if test_shape != shape or not 1 <= len(shape) <= 3 or 0 in shape:
        raise SettingError(
            f"dataset={name!r}: samples must be vectors or images of one shape, not "
            f"{shape} for training and {test_shape} for testing."
        )
    limits.check_limit(
        math.prod(shape), limits.SAMPLE_VALUES, "values in a sample", "Scale them down."
    )
    return _channels_first(np.empty((0, *shape))).shape[1:]


def _channels_first(samples: NDArray[Any]) -> NDArray[Any]:
    if samples.ndim == 3:
        return samples[:, None]
    last = samples.ndim == 4 and samples.shape[3] <= samples.shape[1]
    return samples.transpose(0, 3, 1, 2) if last else samples


open_dataset = functools.lru_cache(maxsize=1)(Dataset)
"""Opens a data set by the name that `locate` gave. Samples in arrays or images are read later."""
Data = tuple[str, str, str, str, bool, str, int, str, str, bool, bool]
"""The arguments of `open_dataset`."""
