"""The nested lattice code."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from flower_aircomp import formulas
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.kernels import inline, kernel
from flower_aircomp.base.numerics.streams import random_bits
from flower_aircomp.base.specs import Integer
from flower_aircomp.codes.digital import DigitalCode
from flower_aircomp.codes.frame import Frame, Signal, Sums
from flower_aircomp.lattices.construction_a import ConstructionA, random_code, widest_code
from flower_aircomp.lattices.fields import is_prime
from flower_aircomp.lattices.plane import closest_pair
from flower_aircomp.lattices.search import Matrix, transform
from flower_aircomp.lattices.shaping import dimension_of

_LARGEST_PRIME = 2**24
_SAMPLE_PRECISION = 5e-7  # several times the rounding error of one client's float32 sample


class Nested(DigitalCode):
    """Construction A over F_p inside a shaping lattice, with dithers; p grows with the clients.

    This is the nested lattice code of Egger et al. A block of levels becomes a point c of the fine
    lattice. Each client k has a dither U_k, which is uniform over the shaping lattice's Voronoi
    region and fresh in each round. Modulo the shaping lattice:

        x_k = c_k - U_k
        estimate = closest fine point to (a y + sum of the U_k of the clients that transmitted)

    Here y is the received sum, and a the `scaling`. The search for the closest point is exact, at a
    cost that does not grow with p. A value takes dimension / `values` real channel uses. The
    shaping lattice has a second moment of 1, so the power limit holds on average.

    Parameters
    ----------
    levels : int, default 25
        The paper's q, from 2.
    shaping : {"a2", "z", "d4", "e8"}, default "a2"
        The shaping lattice. Its dimension is 2 for "a2" and "z", 4 for "d4" and 8 for "e8".
    values : int, default 1
        The levels in a block, the paper's k. It must be under the dimension.
    generator : {"best", "random"}, default "best"
        "best" has the largest minimum distance: of all codes in two dimensions, and of 256 seeded
        draws in more. "random" draws from the paper's ensemble, once for each seed and prime.
    scaling : {"mmse", "one"}, default "mmse"
        The receiver's factor a: K / (P_N + K) for the K clients that transmitted, or 1.
    prime : int or "auto", default "auto"
        The field's size p, at most 2^24. It must exceed K (levels - 1) for the K sampled clients,
        so that no sum wraps. "auto" takes the smallest such prime in each round.

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> make_code("nested").field(1000)
    24001
    """

    name = "nested"

    levels: Integer = Field(25, ge=2)
    shaping: Literal["a2", "z", "d4", "e8"] = "a2"
    values: Integer = Field(1, ge=1)
    generator: Literal["best", "random"] = "best"
    scaling: Literal["mmse", "one"] = "mmse"
    prime: Annotated[Integer, Field(le=_LARGEST_PRIME)] | Literal["auto"] = "auto"

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.values >= self.dimension:
            raise ValueError(
                f"values={self.values} must be under {self.dimension}, "
                f"the dimension of shaping={self.shaping}"
            )
        if self.prime != "auto" and not is_prime(self.prime):
            nearest = formulas.smallest_prime(1, max(self.prime, 1))
            raise ValueError(f"prime={self.prime} is not a prime; {nearest} is, or use prime=auto")
        self.field(1)  # raises if not even one client fits
        return self

    @property
    def dimension(self) -> int:
        """The channel uses of a block, the paper's n."""
        return dimension_of(self.shaping)

    @property
    def level_count(self) -> int:
        return self.levels

    @property
    def block(self) -> int:
        return self.values

    @property
    def peak_limited(self) -> bool:
        return False

    def field(self, invited: int) -> int:
        """Return the prime p for a round with `invited` clients."""
        largest_sum = invited * (self.levels - 1)
        if largest_sum >= _LARGEST_PRIME:
            raise SettingError(
                f"levels={self.levels} with {invited} clients needs a prime above 2**24, "
                "the largest supported. Use fewer levels."
            )
        smallest = formulas.smallest_prime(invited, self.levels)
        if self.prime == "auto":
            return smallest
        if self.prime < smallest:
            raise SettingError(
                f"prime={self.prime} is too small: {invited} clients at {self.levels} levels can "
                f"sum to {largest_sum}. Use {smallest} or more, or prime=auto."
            )
        return self.prime

    def construction(self, frame: Frame) -> ConstructionA:
        """Return the pair of lattices for a frame's round."""
        prime = self.field(frame.invited)
        if self.generator == "best":
            return widest_code(self.shaping, prime, self.values)
        return random_code(self.shaping, prime, self.values, frame.seed)

    def check_clients(self, invited: int) -> None:
        self.field(invited)

    def uses(self, count: int) -> int:
        return -(-count // self.values) * self.dimension

    def modulate(self, levels: NDArray[Any], frame: Frame) -> Signal:
        code = self.construction(frame)
        steps = code.generator / code.prime
        shaping = code.shaping
        key = frame.key("dither", frame.senders[0])
        start = self.uses(frame.start)
        if self.dimension == 2:
            samples = np.empty(2 * levels.size, np.float32)
            skew, height = shaping.plane
            _modulate_pairs(levels, steps, shaping.basis, skew, height, key, start, samples)
            return Signal(samples)
        messages = np.pad(levels, (0, -levels.size % self.values)).astype(np.float64)
        codewords = transform(messages.reshape(-1, self.values), steps)
        points = shaping.modulo(codewords - self.dithers(frame))
        return Signal(points.astype(np.float32).reshape(-1))

    def dithers(self, frame: Frame) -> Matrix:
        """Return the sum of the senders' dithers, as coordinates in the shaping basis, modulo 1.

        A dither is drawn as uniform coordinates. Modulo the lattice that is uniform over the
        Voronoi region, and it lets the receiver add up dithers as wrapping 32-bit integers.
        """
        total = np.zeros(self.uses(frame.count), np.uint32)
        for sender in frame.senders:
            _add_dither(frame.key("dither", sender), self.uses(frame.start), total)
        coordinates = np.multiply(total.view(np.int32), 2.0**-32, dtype=np.float64)
        return coordinates.reshape(-1, self.dimension)

    def _locate(self, samples: NDArray[np.float32], frame: Frame, origin: int = 0) -> Matrix:
        """Scale, and remove the dithers: points in the fine basis, around the sum `origin`."""
        code = self.construction(frame)
        senders = len(frame.senders)
        if code.fine.packing_radius < _SAMPLE_PRECISION * math.sqrt(senders):
            raise SettingError(
                f"code={self.spec!r} with {senders} clients has points closer together than "
                "float32 samples can tell apart. Use fewer levels or fewer values a block."
            )
        factor = formulas.mmse_scaling(senders, frame.snr_db) if self.scaling == "mmse" else 1.0
        points = samples.astype(np.float64).reshape(-1, self.dimension)
        coordinates = transform(points, factor * code.shaping.inverse) + self.dithers(frame)
        if origin:
            coordinates -= origin * code.generator.sum(axis=0) % code.prime / code.prime
        return transform(coordinates - np.rint(coordinates), code.refine)

    def demodulate(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        messages = self.construction(frame).decode(self._locate(samples, frame))
        return messages.reshape(-1)[: frame.count]

    def error_bound(self, frame: Frame) -> float:
        prime = self.field(frame.invited)
        if self.scaling == "one":
            return formulas.nested_error_bound_unscaled(prime, frame.snr_db, self.shaping)
        return formulas.nested_error_bound(len(frame.senders), prime, frame.snr_db, self.shaping)

    def lattice_view(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        # The last coordinate counts the fine lattice's layers. Sums crowd around the middle level.
        middle_sum = len(frame.senders) * (self.levels - 1) // 2
        return self._locate(samples, frame, middle_sum)[:, -1]

    @classmethod
    def candidates(cls, uses: float, clients: int) -> Iterator[Self]:
        for shaping in ("a2", "d4", "e8"):
            dimension = dimension_of(shaping)
            values = math.ceil(dimension / uses)
            for levels in (3, 5, 9, 15, 25, 49, 101, 255, 1001):
                if values < dimension and clients * levels < _LARGEST_PRIME:
                    yield cls(shaping=shaping, values=values, levels=levels)


@inline
def _dither(key: np.uint64, position: int) -> Any:
    return np.int32(random_bits(key, np.uint32(position))) * 2.0**-32


@kernel
def _add_dither(key: np.uint64, start: int, total: NDArray[np.uint32]) -> None:
    position = np.uint32(start)
    for i in range(total.size):
        total[i] += random_bits(key, position)
        position = np.uint32(position + 1)


@kernel
def _modulate_pairs(
    levels: NDArray[Any],
    steps: Matrix,
    basis: Matrix,
    skew: float,
    height: float,
    key: np.uint64,
    start: int,
    out: NDArray[np.float32],
) -> None:
    """Do all of `modulate` in one pass, for two dimensions. The basis is lower triangular."""
    first_step = steps[0, 0]
    second_step = steps[0, 1]
    width = basis[0, 0]
    lean = basis[1, 0]
    rise = basis[1, 1]
    for i in range(levels.size):
        first = levels[i] * first_step - _dither(key, start + 2 * i)
        second = levels[i] * second_step - _dither(key, start + 2 * i + 1)
        column, row = closest_pair(first, second, skew, height)
        out[2 * i] = (first - column) * width + (second - row) * lean
        out[2 * i + 1] = (second - row) * rise
