"""What a model is to predict of each sample: a class, or a number."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.data import LabelsLikeMeasurements, OneTarget
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.text.names import first_few
from flower_aircomp.tasks.data.labels import (
    as_text,
    check_classes,
    in_one_spelling,
    label_warnings,
    read_labels,
    refuse_rows,
)
from flower_aircomp.tasks.data.tables import Part, Rows

_BANDS = 10
_FEW_CLASSES = 12


class Classes:
    """The labels of all `parts`, as classes that are numbered from 0."""

    def __init__(self, name: str, parts: list[Part]) -> None:
        labels = np.concatenate([read_labels(part) for part in parts])
        labels, self._warnings = in_one_spelling(labels, "labels")
        self.names, self.values = np.unique(labels, return_inverse=True)
        self.outputs = len(self.names)
        """How many numbers a model gives for a sample."""
        check_classes(parts[0].label_source or name, self.outputs, len(labels))
        self._warnings += _if_measurements(parts[0], self.names)
        self.note = f"There are {self.outputs} classes: {first_few(as_text(self.names))}."

    def strata(self, labels: Rows) -> Rows:
        """Return the groups that an uneven partition shares out unevenly: the classes."""
        return labels

    def warnings(self, train: Rows, test: Rows, as_given: bool) -> list[RunWarning]:
        """What is odd about the labels, and about two parts' labels if they are `as_given`."""
        return self._warnings + label_warnings(self.names, train, test, as_given)


class Numbers:
    """The labels of all `parts`, as the targets of a regression. They keep their unit."""

    outputs = 1

    def __init__(self, name: str, parts: list[Part]) -> None:
        self.exact = np.concatenate([_read_numbers(part) for part in parts])
        self.values = self.exact.astype(np.float32)
        self.note = (
            f"The targets lie from {self.exact.min():.4g} to {self.exact.max():.4g}, with a "
            f"deviation of {self.exact.std():.4g}."
        )

    def strata(self, labels: NDArray[Any]) -> Rows:
        """Return the groups for an uneven partition: ten bands of equally many targets."""
        edges = np.quantile(labels, np.arange(1, _BANDS) / _BANDS)
        return np.searchsorted(edges, labels)

    def warnings(self, train: NDArray[Any], test: NDArray[Any], as_given: bool) -> list[RunWarning]:
        """What is odd about the targets."""
        if np.ptp(self.exact):
            return []
        return [OneTarget(self.values[0])]


def _if_measurements(part: Part, names: NDArray[Any]) -> list[RunWarning]:
    """Warn of many whole numbers, such as ages, unless they count up as classes do."""
    if names.dtype.kind not in "iuf" or len(names) <= _FEW_CLASSES:
        return []
    count_up = names[0] in (0, 1) and int(names[-1]) - int(names[0]) < 1.1 * len(names)
    if count_up:
        return []
    return [LabelsLikeMeasurements(part.where_labels, len(names), names[0], names[-1])]


def _read_numbers(part: Part) -> NDArray[np.float64]:
    name = part.where_labels
    count = part.samples.shape[0]
    if part.labels.size != count or not count:
        raise SettingError(
            f"{name} has {count} samples and {part.labels.size} targets. With task=regression, "
            "each sample has one."
        )
    if part.labels.dtype.kind not in "biuf":
        raise SettingError(
            f"With task=regression, the targets of {name} must be numbers, but they hold words. "
            "In a table, label-column chooses their column."
        )
    targets = part.labels.reshape(count).astype(float)
    refuse_rows(name, ~(np.abs(targets) < 1e18), "is NaN, infinite or too large to be squared")
    return targets


TARGETS: dict[str, type[Classes | Numbers]] = {"classification": Classes, "regression": Numbers}
"""By the setting `task`."""
