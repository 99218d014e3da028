"""One pass over all of a data set before a run: its faults, its oddities and its fingerprint."""

import functools
import hashlib
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flower_aircomp.base.events.data import (
    FeatureScalesDiffer,
    LabelColumnWithoutTable,
    LeastSquaresMixed,
    PartScalesDiffer,
)
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.text.digests import content_digest
from flower_aircomp.tasks.data.dataset import Dataset
from flower_aircomp.tasks.data.least_squares import least_squares

_UNLIKE_FEATURES = 20
_UNLIKE_PARTS = 3


@dataclass(frozen=True)
class Audit:
    """The result of the pass over a data set."""

    dataset: Dataset
    warnings: list[RunWarning]
    fingerprint: str
    """Of the samples and the labels, so the same in any encoding or place."""
    reading: str
    """Names this pass over the files. A process that holds an earlier one must read them again."""


def audit(name: str, *options: Any) -> Audit:
    """Refuse a data set with an unusable sample. It is read again if its content has changed.

    The arguments are those of a `Dataset`.
    """
    return _audit(content_digest(Path(name)) if Path(name).is_absolute() else "", name, *options)


def forget_audits() -> None:
    """Have every data set read again, with any file that it refers to."""
    _audit.cache_clear()


@functools.lru_cache(maxsize=8)
def _audit(_digest: str, name: str, label_column: str, standardize: str, *options: Any) -> Audit:
    dataset = Dataset(name, label_column, standardize, *options)
    digest = hashlib.sha256()
    digest.update(b"" if dataset.owners is None else dataset.owners.astype("<i8").tobytes())
    for table, labels in zip(
        dataset.tables, (dataset.train_labels, dataset.test_labels), strict=True
    ):
        digest.update(labels.astype("<f4" if labels.dtype.kind == "f" else "<i8").tobytes())
        for block in dataset.checked_blocks(table, np.arange(len(labels))):
            digest.update(block.tobytes())
    warnings = dataset.warnings + _of_scales(dataset, standardize)
    as_given = bool(dataset.stored.test)
    warnings += dataset.targets.warnings(dataset.train_labels, dataset.test_labels, as_given)
    if least_squares(name):  # it is the same problem for any number of clients
        digest = hashlib.sha256(name.encode())
        if dataset.owners is None:
            warnings.append(LeastSquaresMixed())
    if label_column and not dataset.stored.takes_label_column:
        warnings.append(LabelColumnWithoutTable())
    reading = "" if name == "digits" else secrets.token_hex(8)
    return Audit(dataset, warnings, digest.hexdigest()[:12], reading)


def _of_scales(dataset: Dataset, standardize: str) -> list[RunWarning]:
    """Warn of features, or of a training and a test part, on very unlike scales."""
    warnings: list[RunWarning] = []
    train, test = map(dataset.some, dataset.tables)
    spreads = train.std(axis=0)
    if (standardize, dataset.standardize, train.ndim) == ("auto", "global", 2) and spreads.any():
        usual = np.quantile(spreads[spreads > 0], 0.5, method="lower")
        if spreads.max() > _UNLIKE_FEATURES * usual:
            warnings.append(FeatureScalesDiffer(int(spreads.argmax()), spreads.max() / usual))
    low, high = sorted((train.std(), test.std()))
    shifted = abs(train.mean() - test.mean()) > _UNLIKE_PARTS / 2 * high
    if dataset.stored.test and len(test) > 9 and (high > _UNLIKE_PARTS * low or shifted):
        warnings.append(PartScalesDiffer(test.mean(), test.std(), train.mean(), train.std()))
    return warnings
