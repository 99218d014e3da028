"""Random streams keyed by (seed, purpose, round, client).

A draw is a pure function of a key and a position. So it does not depend on chunk sizes, threads
or the order of calls, and two processes can draw the same dither without talking.
"""

import functools
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import inline, kernel


@functools.lru_cache(maxsize=64)
def stream_key(seed: int, purpose: str, server_round: int = 0, client: int = 0) -> np.uint64:
    """Return the 64-bit key of one stream."""
    return np.uint64(stream_keys(seed, purpose, server_round, [client])[0])


def stream_keys(
    seed: int, purpose: str, server_round: int, clients: Iterable[int]
) -> NDArray[np.uint64]:
    """Return the 64-bit key of a stream for each client."""
    common = hashlib.blake2b(f"{seed}/{purpose}/{server_round}/".encode(), digest_size=8)
    digests = bytearray()
    for client in clients:
        whole = common.copy()
        whole.update(str(client).encode())
        digests += whole.digest()
    return np.frombuffer(digests, "<u8")


def client_id(name: object) -> int:
    """Return a client's number for its streams, or one that is made of its name."""
    text = str(name)
    return int(text) % 2**64 if text.isdecimal() else int(stream_key(0, text))


def generator(
    seed: int, purpose: str, server_round: int = 0, client: int = 0
) -> np.random.Generator:
    """Make a NumPy generator for one stream, for draws that are few or need no position."""
    return np.random.default_rng(int(stream_key(seed, purpose, server_round, client)))


@intrinsic  # type: ignore[untyped-decorator]
def random_bits(_typing: Any, key: Any, position: Any) -> Any:
    """`random_bits(key, position)`, in a kernel: a uint32 for a uint32 position.

    Three multiply-xorshift rounds with the constants of Wellons's triple32 hash. The key's halves
    enter in different rounds, so no stream is a shifted copy of another. This is written in LLVM
    because Numba widens integers to 64 bits, which makes the vector code four times slower.
    """

    def generate(_context: Any, code: Any, _signature: Any, arguments: Any) -> Any:
        key, position = arguments
        word = ir.IntType(32)

        def shuffle(x: Any, shift: int) -> Any:
            return code.xor(x, code.lshr(x, word(shift)))

        x = code.add(position, code.trunc(key, word))
        x = code.mul(shuffle(x, 17), word(0xED5AD4BB))
        x = code.xor(x, code.trunc(code.lshr(key, key.type(32)), word))
        x = code.mul(shuffle(x, 11), word(0xAC4C1B51))
        x = code.mul(shuffle(x, 15), word(0x31848BAB))
        return shuffle(x, 14)

    return types.uint32(types.uint64, types.uint32), generate


@inline
def random_fraction(key: np.uint64, position: np.uint32) -> np.float32:
    """A uniform draw from [0, 1), with the 24 bits that a float32 holds."""
    return np.float32(np.int32(random_bits(key, position) >> np.uint32(8))) * np.float32(2.0**-24)


@kernel
def fill_uniform(key: np.uint64, start: int, out: NDArray[np.float32]) -> None:
    """Fill `out` with the stream's uniform draws from [-1, 1), from position `start` on."""
    for i in range(out.size):
        out[i] = np.float32(2) * random_fraction(key, np.uint32(start + i)) - np.float32(1)


@inline
def _splitmix(key: np.uint64, position: int) -> np.uint64:
    word = np.uint64
    x = key + word(position) * word(0x9E3779B97F4A7C15)
    x = (x ^ (x >> word(30))) * word(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> word(27))) * word(0x94D049BB133111EB)
    return x ^ (x >> word(31))


@inline
def _log(x: np.float32) -> Any:
    """ln(x) to float32 precision. The C library's would stop the loop from vectorizing."""
    real = np.float32
    bits = np.int32(real(x).view(np.int32) - np.int32(0x3F3504F3))  # the bits of sqrt(1/2)
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + np.int32(0x3F3504F3)).view(np.float32)
    ratio = (mantissa - real(1)) / (mantissa + real(1))
    square = ratio * ratio
    series = real(2) + square * (real(2 / 3) + square * (real(2 / 5) + square * real(2 / 7)))
    return real(np.int32(bits >> np.int32(23))) * real(0.6931471805599453) + ratio * series


@inline
def _sine_cosine(angle: np.float32) -> tuple[Any, Any]:
    """Taylor series, good to float32 precision for angles within a quarter turn of zero."""
    real = np.float32
    square = angle * angle
    sine = real(1 / 362880) - square * real(1 / 39916800)
    sine = real(1 / 120) - square * (real(1 / 5040) - square * sine)
    sine = angle * (real(1) - square * (real(1 / 6) - square * sine))
    cosine = real(1 / 40320) - square * (real(1 / 3628800) - square * real(1 / 479001600))
    cosine = real(1 / 24) - square * (real(1 / 720) - square * cosine)
    return sine, real(1) - square * (real(1 / 2) - square * cosine)


@kernel
def _fill_normal(key: np.uint64, first_pair: int, scale: float, out: NDArray[np.float32]) -> None:
    """Box-Muller. 40 bits go to the radius, which reaches 7.5 sigma, and 24 to the angle."""
    real = np.float32
    for i in range(out.size // 2):
        bits = _splitmix(key, first_pair + i)
        high = np.uint32(bits >> np.uint64(32))
        low = np.uint32(bits)
        coarse = real(np.int32(high >> np.uint32(8)))
        fine = real(np.int32(((high & np.uint32(255)) << np.uint32(8)) | (low >> np.uint32(24))))
        uniform = (coarse + (fine + real(0.5)) * real(2.0**-16)) * real(2.0**-24)
        radius = real(scale) * np.sqrt(real(-2) * _log(uniform))
        turn = (real(np.int32(low & np.uint32(0x7FFFFF))) + real(0.5)) * real(2.0**-23)
        sine, cosine = _sine_cosine((turn - real(0.5)) * real(np.pi))
        out[2 * i] = radius * sine
        out[2 * i + 1] = radius * (cosine if low & np.uint32(0x800000) else -cosine)


def normal(key: np.uint64, start: int, count: int, scale: float = 1.0) -> NDArray[np.float32]:
    """Return the stream's Gaussian draws at positions `start` to `start + count`.

    >>> key = stream_key(0, "noise")
    >>> bool((normal(key, 0, 8)[3:] == normal(key, 3, 5)).all())
    True
    """
    skip = start % 2
    pairs = np.empty((skip + count + 1) // 2 * 2, np.float32)
    _fill_normal(key, start // 2, scale, pairs)
    return pairs[skip : skip + count]
