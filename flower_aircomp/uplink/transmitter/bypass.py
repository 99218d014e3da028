"""The tensors of an update that go around the channel."""

import io
from collections.abc import Iterable

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.transmitter.update import has_diverged

NO_FLOATS = "but only floats cross the channel"


def bypassed_of(layout: Layout, tensors: Tensors) -> Tensors:
    """Those of a client's tensors that bypass the channel."""
    return {name: tensors[name] for name in layout.bypassed}


def first_diverged(bypassed: Tensors, bases: Tensors) -> str | None:
    """The name of a tensor that has become NaN or infinite. A missing base is zero."""
    for name, tensor in bypassed.items():
        if has_diverged(bases.get(name, np.zeros_like(tensor)), tensor):
            return name
    return None


def check_integers(layout: Layout, tensors: Tensors, bases: Tensors) -> None:
    """Refuse an update that changes a tensor of integers. A missing base is zero."""
    for name in layout.constant:
        if np.any(tensors[name] != bases.get(name, 0)):
            raise SettingError(
                f"The clients change the tensor '{name}' of {tensors[name].dtype}, {NO_FLOATS}. "
                f"Give it as floats to send it over the air, or set bypass={name} to have it "
                "arrive exactly and at no cost."
            )


def message_bytes(updates: Iterable[Tensors]) -> int:
    """The size of these tensors in Flower's messages, which is that of .npy files."""
    total = 0
    for tensors in updates:
        for tensor in tensors.values():
            file = io.BytesIO()
            np.save(file, tensor)
            total += file.tell()
    return total


def with_zero_bases(layout: Layout, bases: Tensors) -> Tensors:
    """The `bases`, with zeros for each bypassed tensor that has none."""
    zeros = {name: np.zeros(layout.shapes[name]) for name in layout.bypassed}
    return {**zeros, **bases}
