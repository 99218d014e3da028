"""Data sets from the Hugging Face hub, through flwr-datasets."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from flower_aircomp.base.errors import SettingError
from flower_aircomp.tasks.data.images import LOOKED_AT, Form, Pictures
from flower_aircomp.tasks.data.tables import (
    Part,
    ReadOptions,
    Rows,
    Stored,
    Table,
    passed_over,
    spread,
)

_BLOCK_ROWS = 1024


class _Column(Table):
    """One column of a split. Splits are memory-mapped, so only the rows asked for are held."""

    def __init__(self, split: Any, name: str) -> None:
        self._split = split.select_columns(name).with_format("numpy")
        self.name = name
        self.shape = (len(split), *np.shape(self._split[0][name]))

    def blocks(self, rows: Rows) -> Iterator[NDArray[Any]]:
        for start in range(0, len(rows), _BLOCK_ROWS):
            values = np.asarray(self._split[rows[start : start + _BLOCK_ROWS].tolist()][self.name])
            if values.shape[1:] != self.shape[1:]:
                raise SettingError(f"The data set's '{self.name}' samples differ in shape.")
            yield values


def _first(name: str, present: list[str], wanted: tuple[str, ...]) -> str:
    for candidate in wanted:
        if candidate in present:
            return candidate
    raise SettingError(f"dataset={name!r} has no column named {' or '.join(wanted)}: {present}.")


def _form(split: Any, column: str) -> Form | None:
    """Choose the form of a column's images; None if it has none. One plain mode for all is kept."""
    if not isinstance(split[0][column], Image.Image):
        return None
    images = (split[row][column] for row in spread(len(split), LOOKED_AT).tolist())
    seen = [(image.mode, image.size) for image in images]
    form = Form.of(seen)
    mode, *other_modes = {mode for mode, _ in seen}
    if other_modes or mode.startswith("P"):
        return form
    return replace(form, mode=mode)


def open_hub(name: str, wanted: ReadOptions) -> Stored:
    """Open the train split of a classification set, and its first test split that has labels."""
    from flwr_datasets import FederatedDataset

    federated = FederatedDataset(dataset=name, partitioners={}, shuffle=False)
    try:
        train = federated.load_split("train")
    except Exception as error:
        raise SettingError(f"dataset={name!r} could not be loaded from the hub: {error}") from error
    samples = _first(name, train.column_names, ("image", "img", "x", "features"))
    usual = (
        (wanted.label_column,) if wanted.label_column else ("label", "fine_label", "labels", "y")
    )
    labels = _first(name, train.column_names, usual)
    notes = []
    for split in ("test", "validation", "valid"):
        try:
            test = federated.load_split(split)
        except ValueError:
            continue
        if not set(np.unique(_Column(test, labels).whole().astype(str))) <= {"-1", "nan", "None"}:
            if split != "test":
                notes.append(f"The split '{split}' is held out.")
            break
        notes.append(f"The split '{split}' has no labels, so it is not used.")
    else:
        train, test = train.train_test_split(test_size=0.2, seed=0).values()
        notes.append("The data has no test part, so a fixed fifth of it is held out.")
    form = _form(train, samples)
    columns = train.column_names
    owners = [columns[i] for i in wanted.client_columns(name, columns)[:1] if wanted.owners]
    notes[:0] = passed_over("columns", [k for k in columns if k not in (samples, labels, *owners)])

    def part(split: Any) -> Part:
        sample_column = split.select_columns(samples)

        def load(row: int) -> contextlib.AbstractContextManager[Image.Image]:
            return contextlib.nullcontext(sample_column[row][samples])

        table = Pictures(name, len(sample_column), load, form) if form else _Column(split, samples)
        named = (labels, *owners) if split is train else (labels,)
        values, *clients = (_Column(split, column).whole() for column in named)
        return Part(table, values, clients[0] if clients else None)

    return Stored(part(train), part(test), notes, takes_label_column=True)
