"""The model in a train message, after the downlink's impairments."""

import io
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, RecordDict
from numpy.typing import NDArray

from flower_aircomp.plugin.arrays import model_key, sent_arrays, views
from flower_aircomp.plugin.messages import Request
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.transmitter.transmitter import Transmitter


def downloaded(
    content: RecordDict, request: Request, transmitter: Transmitter, client: int
) -> RecordDict:
    """The content as it reaches this client. The one given may be that of other messages too."""
    arrays = sent_arrays(content, request.arrays_key)
    if not (arrays and transmitter.impairments.has("download")):
        return content
    model = views(arrays)
    layout = Layout.of(model, request.bypass, request.spared, request.names)
    for name, tensor in transmitter.download(model, layout, request.round, client).items():
        arrays[name] = _like(arrays[name], tensor)
    return RecordDict({**content, model_key(content, request.arrays_key): ArrayRecord(arrays)})


def _like(array: Array, tensor: NDArray[Any]) -> Array:
    """With the old one's description, since the legacy API has one of its own."""
    file = io.BytesIO()
    np.save(file, tensor)
    return Array(array.dtype, array.shape, array.stype, file.getvalue())
