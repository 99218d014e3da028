"""Data sets from the Hugging Face hub, through flwr-datasets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.tasks.tables import Tables


class _Column:
    """One column of a split. Splits are memory-mapped, so only the rows asked for are held."""

    def __init__(self, split: Any, name: str) -> None:
        self._split, self._name = split.select_columns(name).with_format("numpy"), name
        self.shape = (len(split), *np.shape(self._split[0][name]))

    def __getitem__(self, rows: NDArray[np.int64]) -> NDArray[Any]:
        if not len(rows):
            return np.empty((0, *self.shape[1:]))
        values = np.asarray(self._split[rows.tolist()][self._name])
        if values.shape[1:] != self.shape[1:]:
            raise SettingError(f"The data set's '{self._name}' samples differ in shape.")
        return values


def _first(name: str, what: str, present: list[str], wanted: tuple[str, ...]) -> str:
    for candidate in wanted:
        if candidate in present:
            return candidate
    raise SettingError(f"dataset={name!r} has no {what} named {' or '.join(wanted)}: {present}.")


def open_hub(name: str) -> Tables:
    """The train and test splits of a classification data set."""
    from flwr_datasets import FederatedDataset

    federated = FederatedDataset(dataset=name, partitioners={}, shuffle=False)
    try:
        train = federated.load_split("train")
    except Exception as error:
        raise SettingError(f"dataset={name!r} could not be loaded from the hub: {error}") from error
    for split in ("test", "validation", "valid"):
        try:
            test = federated.load_split(split)
            break
        except ValueError:
            continue
    else:
        train, test = train.train_test_split(test_size=0.2, seed=0).values()
    samples = _first(name, "column", train.column_names, ("image", "img", "x", "features"))
    labels = _first(name, "column", train.column_names, ("label", "fine_label", "labels", "y"))
    return Tables(*(_Column(part, key) for part in (train, test) for key in (samples, labels)))
