"""Small data sets, written as their tools write them."""

import gzip
import struct

import numpy as np

NAMES = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)


def pictures(shape=(6, 5), counts=(90, 30)):
    """Three classes that differ in brightness, as x_train, y_train, x_test and y_test."""
    rng, arrays = np.random.default_rng(0), {}
    for split, count in zip(("train", "test"), counts, strict=True):
        labels = rng.integers(3, size=count).astype(np.uint8)
        noise = rng.integers(60, size=(count, *shape))
        arrays[f"x_{split}"] = (noise.T + 80 * labels).T.astype(np.uint8, order="C")
        arrays[f"y_{split}"] = labels
    return arrays


def write_idx(folder, arrays, spell=str, zipped=False):
    folder.mkdir(parents=True, exist_ok=True)
    for name, array in zip(NAMES, arrays.values(), strict=True):
        data = struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.tobytes()
        (folder / spell(name)).write_bytes(gzip.compress(data) if zipped else data)
    return folder
