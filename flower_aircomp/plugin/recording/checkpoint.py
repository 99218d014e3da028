"""Saving a strategy and its model into a checkpoint, and restoring them from one."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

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
from flower_aircomp.plugin.recording.state_codec import Encoder, decode
from flower_aircomp.plugin.server.strategy import AirCompStrategy
from flower_aircomp.store import checkpoint_file
from flower_aircomp.store.files import write_archive

Groups = dict[str, dict[str, Array]]


class Checkpoint(NamedTuple):
    """The state after a round, apart from that of the strategy."""

    round: int
    arrays: ArrayRecord
    server: dict[str, Any]
    clients_form: str = ""
    clients: Any = None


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
        type(layer).__name__
        for layer in layers(strategy)
        if type(layer) not in saved + stateless and not _saves_itself(layer)
    ]


def _saves_itself(layer: Strategy) -> bool:
    """Look at the class, since a wrapper also offers the methods of what it wraps."""
    return hasattr(type(layer), "state_dict") and hasattr(type(layer), "load_state_dict")


def _as_arrays(values: Mapping[str, Any] | None) -> dict[str, Array]:
    return {name: Array(np.asarray(value)) for name, value in (values or {}).items()}


def _as_numpy(arrays: Mapping[str, Array]) -> dict[str, Any]:
    return {name: array.numpy() for name, array in arrays.items()}


def save_model(path: Path, arrays: Mapping[str, Array]) -> None:
    """Write arrays by name, for `numpy.load`. An Array's bytes are a .npy file already."""
    write_archive(path, {f"{name}.npy": array.data for name, array in arrays.items() if array.data})


def save(path: Path, checkpoint: Checkpoint, strategy: Strategy) -> None:
    """Write the state after a round."""
    arrays = checkpoint.arrays
    groups: Groups = {"model": dict(arrays)}
    encoder = Encoder()
    own_layers: list[Any] = list(filter(_saves_itself, layers(strategy)))
    state: dict[str, Any] = {
        "round": checkpoint.round,
        "unsaved": unsaved(strategy),
        "clients-form": checkpoint.clients_form,
        "strategies": [
            encoder.encode(layer.state_dict(), f"{type(layer).__name__}.state_dict()")
            for layer in own_layers
        ],
        "clients": encoder.encode(checkpoint.clients, "A client's state"),
        "server": encoder.encode(checkpoint.server, "The server's state"),
    }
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
    checkpoint_file.write(path, state, members | encoder.members)


def restore(path: Path, strategy: Strategy) -> Checkpoint:
    """Put the saved state into a new `strategy`, and return the rest of the checkpoint."""
    with checkpoint_file.opened(path) as (archive, state):

        def load(member: str) -> Array:
            return Array(np.load(io.BytesIO(archive.read(member)), allow_pickle=False))

        groups: Groups = {
            group: {name: load(f"{group}/{name}.npy") for name in names}
            for group, names in state["groups"].items()
        }
        own_states = [decode(own, archive.read) for own in state.get("strategies", [])]
        server = decode(state.get("server"), archive.read) or {}
        clients = decode(state.get("clients"), archive.read)
    own_layers: list[Any] = list(filter(_saves_itself, layers(strategy)))
    if unsaved(strategy) or len(own_layers) != len(own_states):
        raise AirCompError(
            f"{path} lacks the state of this strategy. Remove it to run again from the first round."
        )
    for layer in layers(strategy):
        if isinstance(layer, AirCompStrategy):
            layer.aircomp.restore(state["air"])
        elif isinstance(layer, FedAvgM) and layer.server_opt:
            layer.current_arrays = ArrayRecord(groups["current"]) or None
            layer.momentum_vector = list(_as_numpy(groups["momentum"]).values()) or None
        elif isinstance(layer, FedAdam | FedYogi | FedAdagrad):
            layer.m_t = _as_numpy(groups["first-moment"]) or None
            layer.v_t = _as_numpy(groups["second-moment"]) or None
    for own_layer, own_state in zip(own_layers, own_states, strict=True):
        own_layer.load_state_dict(own_state)
    arrays = ArrayRecord(groups["model"])
    return Checkpoint(state["round"], arrays, server, state.get("clients-form", ""), clients)
