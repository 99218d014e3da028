"""MNIST's format."""

import re
import struct
from pathlib import Path
from typing import IO

import numpy as np

from flower_aircomp.readers.files import open_plain_or_gzipped
from flower_aircomp.tasks.data.tables import Header, Part, Stored, Streamed, pick

_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}


def is_idx(name: str) -> bool:
    """Whether a file is named as IDX files are."""
    return bool(re.search(r"(ubyte|idx\d?|images|labels)(\.gz)?$", name.lower()))


def _read_idx_header(stream: IO[bytes]) -> Header:
    zero, kind, axes = struct.unpack(">HBB", stream.read(4))
    if zero or kind not in _IDX_TYPES:
        raise ValueError("it is not an IDX file")
    return struct.unpack(f">{axes}I", stream.read(4 * axes)), False, np.dtype(_IDX_TYPES[kind])


def open_idx(folder: Path, paths: list[Path]) -> Stored:
    """Open the IDX files that were found in `folder`."""
    files = {path.name: path for path in paths}

    def table(name: str) -> Streamed:
        path = files[name]
        return Streamed(str(path), lambda: open_plain_or_gzipped(path), _read_idx_header)

    usual = "train-images-idx3-ubyte, train-labels-idx1-ubyte and the same with t10k"
    parts = [Part(table(x), table(y).whole()) for x, y in pick(folder, list(files), usual)]
    return Stored(parts[0], parts[1] if len(parts) > 1 else None)
