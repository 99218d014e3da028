"""Compiling or loading the kernels ahead of their use."""

from dataclasses import replace
from typing import Any

import numpy as np
from flwr.app import Array
from numpy.typing import NDArray

from flower_aircomp.channels.air import Air
from flower_aircomp.channels.models import make_channel
from flower_aircomp.channels.transmission import Transmission
from flower_aircomp.codes import Frame, Signal, make_code
from flower_aircomp.plugin.layout import Layout
from flower_aircomp.plugin.update import clip_and_scale, measure_update

# Between them, these reach every kernel with every type of argument.
_EVERY_KIND = (
    "balanced",
    "balanced:digits=3",
    "balanced:base=255",
    "balanced:digits=8",
    "balanced:base=257,digits=1",
    "balanced:base=257",
    "nested",
    "nested:levels=4097",
    "nested:shaping=d4",
    "trellis",
    "analog:power=average",
)


def warm_client(spec: str, clients: int) -> tuple[Signal, Frame]:
    """Take a tiny update through all that a client does with the code `spec`."""
    code, model = make_code(spec), {"w": Array(np.zeros(2, np.float32))}
    update, _, _ = measure_update(1, Layout(model, ""), model, code, None)
    ((frame, values),) = update.frames(code, Frame(2, invited=clients))
    scaled = np.empty_like(values)
    clip_and_scale(values, 1.0, 1.0, scaled)
    return code.encode(scaled, frame), frame


def warm_everything() -> None:
    """Fill the cache on disk, for an installation that will be read-only."""
    for spec in _EVERY_KIND:
        signal, frame = warm_client(spec, 1)
        for channel in map(make_channel, ("awgn", "awgn:phase-error-deg=1")):
            air = Air(channel, signal.samples.size, snr_db=30, seed=0, server_round=1, clients=1)
            transmission = Transmission(signal.gain, channel.rotates)
            transmission.append(signal.samples)
            air.add(air.link(0), 0, transmission)
            received = _as_received(air.read(0, air.length))
            make_code(spec).decode(received, replace(frame, snr_db=30))


def _as_received(samples: NDArray[Any]) -> NDArray[Any]:
    """Numba compiles apart for read-only arrays, and what gRPC delivers is one."""
    return np.frombuffer(samples.tobytes(), samples.dtype)


if __name__ == "__main__":
    warm_everything()
