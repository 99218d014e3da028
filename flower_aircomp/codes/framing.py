"""Cutting an update into frames, and a frame into the bands that are decoded apart."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Sums


def frames(code: Code, whole: Frame, size: int) -> Iterator[Frame]:
    """Cut `whole` into frames of about `size` values, of whole blocks and whole complex symbols."""
    size = max(1, size // (2 * code.block)) * 2 * code.block
    for start in range(0, whole.count, size):
        yield replace(whole, start=start, count=min(size, whole.count - start))


def bands(code: Code, frame: Frame) -> list[Frame]:
    """Return the frames that are decoded apart: one for all senders, or one for each."""
    if not code.separate:
        return [frame]
    return [replace(frame, senders=(sender,)) for sender in frame.senders]


def decode_bands(code: Code, frame: Frame, read: Callable[[Frame], NDArray[np.float32]]) -> Sums:
    """Decode the sum over a frame's senders, where `read` gives the samples of one band."""
    first, *others = bands(code, frame)
    sums = code.decode(read(first), first)
    for band in others:
        sums = sums + code.decode(read(band), band)
    return sums
