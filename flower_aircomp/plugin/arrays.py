"""The arrays in messages, as both sides must read them."""

import functools
import io
import math
import zlib
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from flwr.app import Array, ArrayRecord, RecordDict
from numpy.typing import NDArray

from flower_aircomp.uplink.layout import Layout, Tensors

LEGACY_ARRAYS = "fitins.parameters"
LEGACY_WEIGHT = "num_examples"

MARKER = "aircomp-canary"
MARKER_VALUES = Array(np.array([1e6, -3.1416, 0.27183, -1.4142e-2, 1.7321e-4, -2.2361e-9, 0], "f4"))
"""A reply holds these in place of its update. What changes them was meant for that update."""

Record = TypeVar("Record")


def records_in(content: RecordDict, kind: type[Record]) -> dict[str, Record]:
    """The records of one kind.

    Flower's own `array_records` and its like refer to themselves, so each use of one would keep
    all of a message's arrays until the cycle collector next runs.
    """
    return {name: record for name, record in content.items() if isinstance(record, kind)}


def view(array: Array) -> NDArray[Any] | None:
    """An Array's values without a copy, or None if its bytes are not NumPy's.

    Those of the legacy API declare no dtype and no shape, so the bytes alone are asked.
    """
    if not array.data.startswith(np.lib.format.MAGIC_PREFIX):
        return None
    if array.data[6:8] != b"\1\0":  # the version
        return np.asarray(np.load(io.BytesIO(array.data)))
    start = 10 + int.from_bytes(array.data[8:10], "little")
    shape, fortran, dtype = _header(array.data[8:start])
    values = np.frombuffer(array.data, dtype, math.prod(shape), start)
    return values.reshape(shape, order="F" if fortran else "C")


@functools.lru_cache(maxsize=4096)
def _header(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    return np.lib.format.read_array_header_1_0(io.BytesIO(data))


def views(arrays: Mapping[str, Array]) -> dict[str, NDArray[Any]]:
    """The values of those arrays that hold numbers."""
    viewed = {name: view(array) for name, array in arrays.items()}
    return {k: v for k, v in viewed.items() if v is not None and v.dtype.kind in "biufc"}


def model_key(content: RecordDict, key: str) -> str:
    """That of the model in a train message: `key`, or else that of the largest record."""
    records = records_in(content, ArrayRecord)
    if key in records:
        return key
    sizes = {name: sum(len(a.data) for a in records[name].values()) for name in sorted(records)}
    return max(sizes, key=sizes.__getitem__, default="")


def sent_arrays(content: RecordDict, key: str) -> dict[str, Array]:
    """The model in a train message."""
    return dict(records_in(content, ArrayRecord).get(model_key(content, key), {}))


def bases_in(sent: Tensors, layout: Layout) -> dict[str, NDArray[Any]]:
    """The tensors that a reply is a change of: those sent under its names, and in its shapes."""
    return {
        name: sent[name]
        for name, shape in layout.shapes.items()
        if name in sent
        and sent[name].shape == shape
        and (
            sent[name].dtype.kind != "c"
            or np.dtype(layout.dtypes[name]).kind == "c"
            or name in layout.bypassed
        )
    }


def never_negative(layout: Layout, tensors: Tensors) -> list[str]:
    """Name the real tensors on the air that have no value below zero, as a variance has none."""
    real = (name for name in layout.names if tensors[name].dtype.kind == "f")
    # The first few values rule most tensors out.
    likely = (name for name in real if tensors[name].flat[:64].min(initial=0) == 0)
    return [name for name in likely if tensors[name].min(initial=0) == 0]


def checksum(arrays: Mapping[str, Array]) -> int:
    """Tells whether a client got the arrays that the server believes it sent."""
    total = 0
    for name in sorted(arrays):
        # The sum sees every byte at the speed of memory, and the sample sees their order.
        data = arrays[name].data
        words = np.frombuffer(data, np.uint64, len(data) // 8).sum()
        sample = data[:: len(data) // 2048 | 1]
        total = zlib.crc32(name.encode() + words.tobytes() + sample + data[-8:], total)
    return total
