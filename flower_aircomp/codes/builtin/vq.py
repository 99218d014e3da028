"""Vector quantization with shared codewords."""

import functools
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.numerics.streams import fill_uniform, normal, stream_key
from flower_aircomp.base.specs import Integer, Switch
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values

_MOST_SWEEPS = 400
_SETTLED = 2e-3
_LEARNING_STEPS = 8


class Vq(Code):
    """A block of `values` becomes one of `centroids`, whose codeword of `length` signs is sent.

    This is vector quantization with the unsourced access of Qiao et al. All clients share the
    codewords, so the receiver need only estimate how many of them sent each:

        sum of a block = sum over j of count_j * centroid_j

    It finds the counts by non-negative least squares that knows the number of clients that
    transmitted. A value takes length / values real channel uses, under a peak power limit.

    Lloyd's algorithm finds the centroids from seeded Gaussian draws of power 1, with one at zero.
    Values are scaled by the largest weighted root mean square among the clients, so a client of
    little weight has few centroids within reach.

    Parameters
    ----------
    values : int, default 4
        The values in a block, from 1 to 64.
    centroids : int, default 64
        The number of centroids and of codewords, from 2 to 1,024.
    length : int, default 40
        A codeword's length, up to 1,024. Raise it for many more clients than 10.
    learn : bool, default False
        Whether the server fits the centroids before each round, in opposite pairs, to the mean that
        it last decoded. It shares them at 4 bytes a number. That pays where neighbouring values are
        alike or of very different sizes, and not after a rotation.

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> make_code("vq:values=20").uses(1000)
    2000
    """

    name = "vq"

    values: Integer = Field(4, ge=1, le=64)
    centroids: Integer = Field(64, ge=2, le=1024)
    length: Integer = Field(40, ge=1, le=1024)
    learn: Switch = False

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.learn and self.centroids < 3:
            raise ValueError("learn needs 3 centroids or more: zero, and a pair of opposite ones")
        if len(np.unique(_codewords(self.centroids, self.length), axis=0)) < self.centroids:
            raise ValueError(
                f"length={self.length} is too short to tell {self.centroids} codewords apart"
            )
        return self

    @property
    def block(self) -> int:
        return self.values

    @property
    def unit_rms(self) -> bool:
        return True

    @property
    def exact(self) -> bool:
        return True

    def uses(self, count: int) -> int:
        return -(-count // self.values) * self.length

    @property
    def shares(self) -> bool:
        return self.learn

    def share(self, mean: Sums | None, state: dict[Any, Any]) -> dict[str, Any]:
        fixed = _centroids(self.centroids, self.values)
        if mean is None or not mean.any():
            return {"centroids": fixed}
        # A mean of several clients is quieter than each, whose power is at most 1.
        blocks = self._blocks(mean / np.sqrt(np.mean(mean**2)))
        return {"centroids": _learnt(blocks, fixed)}

    def _centroids_in(self, frame: Frame) -> NDArray[np.float32]:
        if "centroids" in frame.shared:
            return np.array(frame.shared["centroids"])
        return _centroids(self.centroids, self.values)

    def _blocks(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """Cut the values into rows of a block each, and fill up the last with zeros."""
        padded = np.pad(values, (0, -values.size % self.values))
        return padded.reshape(-1, self.values).astype(np.float32)

    def indices(self, values: Values, frame: Frame) -> NDArray[np.int64]:
        """Return the index of each block's nearest centroid."""
        return _nearest(self._blocks(values), self._centroids_in(frame))

    def counts(self, samples: NDArray[np.float32], senders: int) -> NDArray[np.int64]:
        """Estimate, for each block, how many of the senders chose each centroid."""
        words = _codewords(self.centroids, self.length).astype(np.float32)
        return _counts(samples.reshape(-1, self.length), words, words @ words.T, senders)

    def encode(self, values: Values, frame: Frame) -> Signal:
        codewords = _codewords(self.centroids, self.length)
        return Signal(codewords[self.indices(values, frame)].reshape(-1))

    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        centroids = self._centroids_in(frame).astype(np.float64)
        sums = self.counts(samples, len(frame.senders)) @ centroids
        return np.asarray(sums.reshape(-1)[: frame.count])

    def represent(self, values: Values, frame: Frame) -> Sums:
        chosen = self._centroids_in(frame)[self.indices(values, frame)]
        return chosen.reshape(-1)[: values.size].astype(np.float64)

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        return (cls(values=values) for values in (4, 8, 16))


@functools.lru_cache(maxsize=8)
def _codewords(count: int, length: int) -> NDArray[np.int8]:
    draws = np.empty(count * length, np.float32)
    fill_uniform(stream_key(0, "vq codewords"), 0, draws)
    return np.where(draws < 0, np.int8(-1), np.int8(1)).reshape(count, length)


@functools.lru_cache(maxsize=8)
def _centroids(count: int, size: int) -> NDArray[np.float32]:
    """Find centroids for Gaussian values, by Lloyd's algorithm on seeded draws.

    The first stays at zero, so that zeros stay zeros. All are multiples of 2^-10, so that their
    sums are exact in any order.
    """
    draws = normal(stream_key(0, "vq centroids"), 0, 200 * count * size).reshape(-1, size)
    centroids = draws[:count].copy()
    for _ in range(20):
        centroids[0] = 0
        owners = _nearest(draws, centroids)
        sums = np.array([np.bincount(owners, column, count) for column in draws.T]).T
        means = sums / np.maximum(np.bincount(owners, minlength=count), 1)[:, None]
        centroids = np.ascontiguousarray(np.rint(means * 1024) / 1024, np.float32)
    centroids[0] = 0
    return centroids


def _learnt(blocks: NDArray[np.float32], fixed: NDArray[np.float32]) -> NDArray[np.float32]:
    """Fit pairs of opposite centroids to decoded blocks, by Lloyd's algorithm from the `fixed`.

    What was decoded holds the errors of the last centroids. Were they not symmetric, their bias
    would be learnt and grow from round to round.
    """
    count = len(fixed)
    pairs = (count - 1) // 2
    zeros = np.zeros((count - 2 * pairs, fixed.shape[1]), np.float32)
    mirrored = np.concatenate([blocks, -blocks])
    half = fixed[1 : 1 + pairs]
    for _ in range(_LEARNING_STEPS):
        owners = _nearest(mirrored, np.concatenate([half, -half, zeros]))
        sums = np.array([np.bincount(owners, column, count) for column in mirrored.T]).T
        sizes = np.bincount(owners, minlength=count)[:, None]
        # A centroid counts among its blocks, so that it stays where it is if it has no others.
        means = (sums[:pairs] + half) / (sizes[:pairs] + 1)
        half = np.ascontiguousarray(np.rint(means * 1024) / 1024, np.float32)
    return np.concatenate([zeros, half, -half])


@kernel
def _nearest(blocks: NDArray[np.float32], centroids: NDArray[np.float32]) -> NDArray[np.int64]:
    out = np.empty(len(blocks), np.int64)
    axes = centroids.T.copy()
    distances = np.empty(len(centroids), np.float32)
    for index, block in enumerate(blocks):
        distances[:] = 0
        for axis, value in enumerate(block):
            for i in range(distances.size):
                distances[i] += (axes[axis, i] - value) * (axes[axis, i] - value)
        out[index] = distances.argmin()
    return out


@kernel
def _counts(
    blocks: NDArray[np.float32], words: NDArray[np.float32], gram: NDArray[np.float32], senders: int
) -> NDArray[np.int64]:
    """Estimate how many senders chose each word in each block, by non-negative least squares.

    It fits one count at a time, with their total as one more equation. The counts are then rounded
    so that they keep that total.
    """
    count, length = words.shape
    pull = np.float32(length / 8)
    products = gram + pull
    signs = words.T.copy()
    out = np.zeros((len(blocks), count), np.int64)
    shares = np.empty(count, np.float32)
    slopes = np.empty(count, np.float32)
    for index, block in enumerate(blocks):
        shares[:] = 0
        slopes[:] = pull * senders
        for use, sample in enumerate(block):
            for i in range(count):
                slopes[i] += sample * signs[use, i]
        for _ in range(_MOST_SWEEPS):
            largest = np.float32(0)
            for word in range(count):
                if not (shares[word] or slopes[word] > 0):
                    continue
                change = max(slopes[word] / products[word, word], -shares[word])
                shares[word] += change
                largest = max(largest, abs(change))
                for i in range(count):
                    slopes[i] -= change * products[word, i]
            if largest < _SETTLED:
                break
        shares *= senders / max(shares.sum(), 1e-9)
        for word in range(count):
            out[index, word] = shares[word]
            shares[word] -= out[index, word]
        for _ in range(senders - out[index].sum()):
            word = int(shares.argmax())
            out[index, word] += 1
            shares[word] -= 1
    return out
