"""The tensors of an update that go around the channel."""

import io
from collections.abc import Iterable

import numpy as np

from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.sender.update import has_diverged


def bypassed_of(layout: Layout, tensors: Tensors) -> Tensors:
    """Those of a client's tensors that bypass the channel."""
    return {name: tensors[name] for name in layout.bypassed}


def first_diverged(bypassed: Tensors, bases: Tensors) -> str | None:
    """The name of a tensor that has become NaN or infinite. A missing base is zero."""
    for name, tensor in bypassed.items():
        if has_diverged(bases.get(name, np.zeros_like(tensor)), tensor):
            return name
    return None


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
