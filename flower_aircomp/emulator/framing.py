"""Protobuf messages of samples, written and read without the library's copies.

`Piece` and `Samples` both hold their bytes in field 1. What is written here is ordinary protobuf,
and what another encoder wrote is read through the library.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.emulator import emulator_pb2 as pb

SERVICE = pb.DESCRIPTOR.services_by_name["Emulator"]


def _prefix(size: int) -> bytes:
    """Return field 1 empty, then field 1 with a five-byte length: 8 bytes, to align the samples."""
    length = [size >> shift & 0x7F | 0x80 for shift in (0, 7, 14, 21)]
    return bytes([0x0A, 0, 0x0A, *length, size >> 28])


def little_endian(samples: NDArray[Any]) -> memoryview:
    """Return the bytes of these samples as the protocol has them."""
    return np.ascontiguousarray(samples, samples.dtype.newbyteorder("<")).data


def write_samples(samples: NDArray[Any]) -> bytes:
    """Encode these samples as a message."""
    return b"".join([_prefix(samples.nbytes), little_endian(samples)])


def read_samples(message: bytes) -> memoryview:
    """Return the bytes of a message's samples."""
    if len(message) >= 8 and message.startswith(_prefix(len(message) - 8)):
        return memoryview(message)[8:]
    return memoryview(pb.Samples.FromString(message).samples)
