"""Samples in a file of MATLAB or Octave: matrices, or cell arrays with one for each client."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.names import words_in
from flower_aircomp.readers.arrays import open_arrays
from flower_aircomp.tasks.data.tables import InMemory, Part, Stored, passed_over, pick

Cells = list[NDArray[Any]]


def open_matlab(path: Path) -> Stored:
    """Open a file whose variables are named as in an .npz file, or as XTrain and YTrain."""
    with open_arrays(path) as arrays:
        by_words = {_in_words(name): name for name in arrays}
        pairs = pick(path, list(by_words), "X and Y, or X_train, Y_train, X_test and Y_test")
        names = [[by_words[name] for name in pair] for pair in pairs]
        loaded = [[arrays[name].numbers(f"'{name}' in {path}") for name in pair] for pair in names]
    parts = [_part(f"{x} in {path}", *pair) for (x, _), pair in zip(names, loaded, strict=True)]
    others = [name for name in by_words.values() if not any(name in pair for pair in names)]
    test = parts[1] if len(parts) > 1 else None
    return Stored(parts[0], test, passed_over("variables", others))


def _in_words(name: str) -> str:
    """Put an underscore between the words of a name, also in Xtrain."""
    return "_".join(words_in(re.sub("(?i)(train(ing)?|test(ing)?)", r"_\1_", name)))


def _part(name: str, samples: NDArray[Any] | Cells, labels: NDArray[Any] | Cells) -> Part:
    by_client = isinstance(samples, list)
    matrices = samples if isinstance(samples, list) else [samples]
    targets = labels if isinstance(labels, list) else [labels]
    if len(matrices) != len(targets):
        raise SettingError(
            f"{name} has {len(matrices)} matrices, but its labels have {len(targets)}."
        )
    clients = [client for client, matrix in enumerate(matrices) if matrix.size]
    matrices = [matrices[client] for client in clients]
    targets = [targets[client] for client in clients]
    sample_axis, label_axis = _axes(name, matrices, targets)
    rows = [np.moveaxis(matrix, sample_axis, 0) for matrix in matrices]
    counts = list(map(len, rows))
    flat = [
        target.reshape(-1, 1) if target.size == count else np.moveaxis(target, label_axis, 0)
        for target, count in zip(targets, counts, strict=True)
    ]
    owners = np.repeat(np.add(clients, 1), counts) if by_client else None
    return Part(InMemory(name, np.concatenate(rows)), np.concatenate(flat), owners)


def _axes(name: str, matrices: Cells, targets: Cells) -> tuple[int, int]:
    """Find along which axis the samples and the labels lie, the first or the last."""

    def fits(sample_axis: int, label_axis: int) -> bool:
        shapes = {np.moveaxis(matrix, sample_axis, 0).shape[1:] for matrix in matrices}
        counts = (t.size if t.size == max(t.shape) else t.shape[label_axis] for t in targets)
        pairs = zip(matrices, counts, strict=True)
        return len(shapes) == 1 and all(matrix.shape[sample_axis] == n for matrix, n in pairs)

    fitting = [axes for axes in ((0, 0), (-1, -1), (-1, 0), (0, -1)) if fits(*axes)]
    if not fitting:
        raise SettingError(
            f"{name} should have a row or a column for each label, and samples of one shape."
        )
    are_rows_of_labels = all(target.shape[0] == 1 for target in targets)
    # Square matrices fit both ways. Labels in a row then stand beside samples in columns.
    return (-1, -1) if are_rows_of_labels and (-1, -1) in fitting else fitting[0]
