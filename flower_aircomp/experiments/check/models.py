"""The models that a program had in its rounds, and the first difference between two plays."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from flwr.app import Array
from numpy.typing import NDArray

from flower_aircomp.plugin.arrays import view

Model = Mapping[str, Array]
_MOMENTS = ("start", "aggregated", "evaluated", "final")
# What float32 updates may differ by: a share of the round's step, and some roundings of the value.
_SHARE_OF_THE_STEP = 1e-4
_FLOAT32_ROUNDINGS = 64
_OWN_ROUNDINGS = 4


class Sighting(NamedTuple):
    """When a model was seen. Rounds count on through all of a program's runs."""

    round: int
    moment: str

    def __str__(self) -> str:
        if self.moment != "start":
            return f"after round {self.round}"
        return "before round 1" if self.round == 1 else f"after round {self.round - 1}"


class Models:
    """The models of one play, stored in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _file(self, sighting: Sighting) -> Path:
        return self.folder / f"{sighting.round}-{sighting.moment}.model"

    def save(self, sighting: Sighting, model: Model) -> None:
        """Store a model."""
        plain = {
            name: (array.dtype, tuple(array.shape), array.stype, array.data)
            for name, array in model.items()
        }
        self._file(sighting).write_bytes(pickle.dumps(plain))

    def load(self, sighting: Sighting) -> Model | None:
        """Return the model that was stored at that sighting, or None."""
        if not self._file(sighting).exists():
            return None
        plain = pickle.loads(self._file(sighting).read_bytes())
        return {name: Array(*fields) for name, fields in plain.items()}

    def rounds(self) -> int:
        """Return how many rounds ended with a model."""
        ended = [*self.folder.glob("*-aggregated.model"), *self.folder.glob("*-evaluated.model")]
        return max((int(file.name.partition("-")[0]) for file in ended), default=0)

    def difference_at(self, sighting: Sighting, other: Model | None) -> str:
        """Say how `other` differs from the model stored then, or "" if only by rounding."""
        model = self.load(sighting)
        if model is None or other is None:
            return "" if model is other else "only one of the two gave a model"
        stepped_in = sighting.round - 1 if sighting.moment == "start" else sighting.round
        before = self.load(Sighting(stepped_in, "start")) or {}
        return _difference(model, other, before)

    def first_difference(self, others: "Models", rounds: int) -> str:
        """Say when and how the `others` first differ in so many rounds, or "" if never."""
        sightings = [
            Sighting(number, moment) for number in range(1, rounds + 1) for moment in _MOMENTS
        ]
        last = Sighting(rounds + 1, "start")
        if self._file(last).exists() and others.load(last) is not None:
            sightings.append(last)
        for sighting in sightings:
            difference = self.difference_at(sighting, others.load(sighting))
            if difference:
                return f"{sighting}: {difference}"
        return ""


def _difference(model: Model, other: Model, before: Model) -> str:
    for name in sorted(model.keys() ^ other.keys()):
        return f"only one of the two has the tensor '{name}'"
    for name in model:
        if model[name].data == other[name].data:
            continue
        values = view(model[name])
        other_values = view(other[name])
        if values is None or other_values is None or values.dtype.kind not in "biufc":
            return f"the tensor '{name}' has other bytes"
        if values.shape != other_values.shape:
            return f"the tensor '{name}' has the shapes {values.shape} and {other_values.shape}"
        if _is_counter(values) or _is_counter(other_values):
            continue
        earlier = view(before[name]) if name in before else None
        step = values * 1.0
        if earlier is not None and earlier.shape == values.shape:
            with np.errstate(invalid="ignore"):
                step = step - earlier
        far = ~_are_close(values, other_values, step)
        if far.any():
            gap = np.abs(values[far] * 1.0 - other_values[far]).max()
            return (
                f"the tensor '{name}' differs by up to {gap:.3g}, in {far.sum()} of its "
                f"{far.size} values. The round changed it by up to {_largest(step):.3g}"
            )
    return ""


def _is_counter(values: NDArray[Any]) -> bool:
    """Whether it is one integer, as BatchNorm's counter is.

    Flower's legacy FedAvg takes no mean of whole numbers: it casts the weights.
    """
    return values.size == 1 and values.dtype.kind in "iu"


def _are_close(values: NDArray[Any], others: NDArray[Any], step: NDArray[Any]) -> NDArray[np.bool_]:
    whole = [array.dtype.kind in "biu" for array in (values, others)]
    if all(whole):
        return np.asarray(values == others)
    if any(whole):  # stock Flower turns integers into floats, and we round them back
        return np.asarray(np.isclose(values, others, rtol=1e-6, atol=0.5 + 1e-6))
    coarsest = max(float(np.finfo(array.dtype).eps) for array in (values, others))
    relative = _FLOAT32_ROUNDINGS * float(np.finfo(np.float32).eps) + _OWN_ROUNDINGS * coarsest
    absolute = max(_SHARE_OF_THE_STEP, _OWN_ROUNDINGS * coarsest) * _largest(step)
    return np.asarray(np.isclose(values, others, rtol=relative, atol=absolute, equal_nan=True))


def _largest(values: NDArray[Any]) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
