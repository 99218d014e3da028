"""All that a run needs in order to go on, in one file that holds no pickle.

checkpoint.npz is a zip file of state.json and GROUP/NAME.npy. The groups are "model", for FedAvgM
"current" and "momentum", and for the adaptive strategies "first-moment" and "second-moment".

state.json has the `format-version`, the `round`, `groups` with the arrays' names in order, and
`air`. That holds the last layout and ranges, the tensors taken for running statistics, each node's
key, each client's weight, energy, privacy loss and last counted round, the stages' `state`, and the
count of skipped rounds.
"""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord
from flwr.serverapp.strategy import (
    FedAdagrad,
    FedAdam,
    FedAvg,
    FedAvgM,
    FedMedian,
    FedProx,
    FedTrimmedAvg,
    FedYogi,
    Krum,
    MultiKrum,
    Strategy,
)

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.plugin.server.strategy import AirCompStrategy
from flower_aircomp.recording.files import write_archive
from flower_aircomp.recording.formats import check_format

_STATE = "state.json"

Groups = dict[str, dict[str, Array]]


def layers(strategy: Strategy) -> Iterator[Strategy]:
    """Yield a strategy and those that it wraps, which wrappers keep in `.strategy`."""
    yield strategy
    inner = getattr(strategy, "strategy", None)
    if isinstance(inner, Strategy):
        yield from layers(inner)


def unsaved(strategy: Strategy) -> list[str]:
    """Name the strategies and wrappers whose state a checkpoint does not hold."""
    saved = (AirCompStrategy, FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad, FedProx)
    stateless = (FedMedian, FedTrimmedAvg, Krum, MultiKrum)
    return [
        type(layer).__name__ for layer in layers(strategy) if type(layer) not in saved + stateless
    ]


def _as_arrays(values: Mapping[str, Any] | None) -> dict[str, Array]:
    return {name: Array(np.asarray(value)) for name, value in (values or {}).items()}


def _as_numpy(arrays: Mapping[str, Array]) -> dict[str, Any]:
    return {name: array.numpy() for name, array in arrays.items()}


def save_model(path: Path, arrays: Mapping[str, Array]) -> None:
    """Write arrays by name, for `numpy.load`. An Array's bytes are a .npy file already."""
    write_archive(path, {f"{name}.npy": array.data for name, array in arrays.items() if array.data})


def save(path: Path, server_round: int, arrays: ArrayRecord, strategy: Strategy) -> None:
    """Write the state after `server_round`."""
    groups: Groups = {"model": dict(arrays)}
    state: dict[str, Any] = {"format-version": 1, "round": server_round}
    for layer in layers(strategy):
        if isinstance(layer, AirCompStrategy):
            state["air"] = layer.aircomp.save()
        elif isinstance(layer, FedAvgM) and layer.server_opt:
            # Its own copy of the model: integer tensors there are not rounded.
            groups["current"] = dict(layer.current_arrays or {})
            momentum = dict(zip(arrays, layer.momentum_vector or [], strict=False))
            groups["momentum"] = _as_arrays(momentum)
        elif isinstance(layer, FedAdam | FedYogi | FedAdagrad):
            groups["first-moment"] = _as_arrays(layer.m_t)
            groups["second-moment"] = _as_arrays(layer.v_t)
    state["groups"] = {group: list(members) for group, members in groups.items()}
    members = {
        f"{group}/{name}.npy": array.data
        for group in groups
        for name, array in groups[group].items()
    }
    write_archive(path, {_STATE: json.dumps(state).encode(), **members})


def restore(path: Path, strategy: Strategy) -> tuple[int, ArrayRecord]:
    """Put the saved state into a new `strategy`, and return the last round and its model."""
    try:
        with zipfile.ZipFile(path) as archive:
            state = json.loads(archive.read(_STATE))
            check_format(state, path)

            def load(member: str) -> Array:
                return Array(np.load(io.BytesIO(archive.read(member)), allow_pickle=False))

            groups: Groups = {
                group: {name: load(f"{group}/{name}.npy") for name in names}
                for group, names in state["groups"].items()
            }
    except AirCompError:
        raise
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise AirCompError(
            f"{path} is damaged ({error}). Remove it to run again from the first round."
        ) from None
    for layer in layers(strategy):
        if isinstance(layer, AirCompStrategy):
            layer.aircomp.restore(state["air"])
        elif isinstance(layer, FedAvgM) and layer.server_opt:
            layer.current_arrays = ArrayRecord(groups["current"]) or None
            layer.momentum_vector = list(_as_numpy(groups["momentum"]).values()) or None
        elif isinstance(layer, FedAdam | FedYogi | FedAdagrad):
            layer.m_t = _as_numpy(groups["first-moment"]) or None
            layer.v_t = _as_numpy(groups["second-moment"]) or None
    return state["round"], ArrayRecord(groups["model"])
