"""Each client's largest values, projected."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.specs import Real
from flower_aircomp.codes import Code
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression.compression import Compression, Window
from flower_aircomp.compression.kernels.hadamard import Projection, block_for
from flower_aircomp.compression.kernels.recovery import recover_sparse


class TopK(Compression):
    """A client keeps the largest share `keep` of its values, and adds the rest to its next update.

    This follows Amiri and Gündüz's A-DSGD. With a random matrix A that all clients share:

        sent = A top(update + carry)

    The server recovers the sparse mean from the mean of those projections. Two things depart from
    A-DSGD. The rows of A are those of a Hadamard matrix, after the values are dealt evenly to
    blocks. And the recovery is turbo message passing with a learned prior.

    Recovery is near exact while the values that any client kept are under about 40% of the
    projections. Beyond that it shrinks the mean, and what it misses is lost.

    Parameters
    ----------
    keep : float, default 0.05
        The share of its values that a client keeps, above 0 and up to 1.
    length : float, default 0.4
        The number of projections over that of the update's values, above 0 and up to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.compression import make_compression
    >>> topk = make_compression("topk:keep=0.5,length=0.25")
    >>> topk.select(np.float32([1, -4, 2, 3])).tolist()
    [0.0, -4.0, 0.0, 3.0]
    >>> topk.sent(4096)
    1024
    """

    name = "topk"
    linear = False
    spreads = True

    keep: Real = Field(0.05, gt=0, le=1)
    length: Real = Field(0.4, gt=0, le=1)

    def check_code(self, code: Code) -> None:
        if not np.allclose(code.rescale(np.array([1.0, 3.0]), 1.0), [1, 3]):
            raise SettingError(
                f"compression={self} recovers the mean from the magnitudes of its projections, and "
                f"code={code} delivers only their signs. Use code=analog, or compression=random."
            )

    def select(self, values: Values) -> Values:
        sizes = np.abs(values)
        wanted = math.ceil(self.keep * values.size)
        least = np.partition(sizes, -wanted)[-wanted]
        chosen = sizes > least
        if least:
            ties = np.flatnonzero(sizes == least)
            missing = wanted - np.count_nonzero(chosen)
            chosen[ties[:missing]] = True
        return np.where(chosen, values, np.float32(0))

    def _shape(self, count: int) -> tuple[int, int, int]:
        """Return the number of blocks, a block's size, and the projections of each block."""
        block = block_for(count)
        blocks = math.ceil(count / block)
        kept = block if self.length == 1 else math.ceil(self.length * count / blocks)
        return blocks, block, kept

    def sent(self, count: int) -> int:
        blocks, _, kept = self._shape(count)
        return blocks * kept

    def _drawn(self, window: Window) -> tuple[Projection, NDArray[np.int64], NDArray[np.int64]]:
        """Draw the window's projection, and the places and shifts by which `_deal` deals."""
        blocks, block, kept = self._shape(window.count)
        rng = window.generator("dealing")
        places = rng.permutation(block)
        shifts = rng.integers(blocks, size=block)
        return Projection.drawn(block, kept, window, "projection"), places, shifts

    def compress(self, values: Values, window: Window) -> Values:
        projection, places, shifts = self._drawn(window)
        blocks, block, _ = self._shape(window.count)
        dealt = np.zeros((blocks, block), np.float32)
        _deal(values, places, shifts, dealt, False)
        return projection.apply(dealt.reshape(-1))

    def expand(self, mean: Values, window: Window) -> Values:
        return self.recover(mean, window)[0]

    def recover(self, mean: Values, window: Window) -> tuple[Values, float]:
        projection, places, shifts = self._drawn(window)
        blocks, block, _ = self._shape(window.count)
        holds_value = np.zeros((blocks, block), bool)  # the rest is padding
        _deal(np.ones(window.count, bool), places, shifts, holds_value, False)
        dealt, squares = recover_sparse(mean, projection, holds_value.reshape(-1))
        values = np.empty(window.count, np.float32)
        _deal(values, places, shifts, dealt.reshape(blocks, block), True)
        return values, squares


@kernel
def _deal(
    values: NDArray[Any],
    places: NDArray[np.int64],
    shifts: NDArray[np.int64],
    dealt: NDArray[Any],
    back: bool,
) -> None:
    """Deal the values to the blocks like cards, or take them `back`.

    Large values crowd in some tensors, and each block must get its fair share of them.
    """
    blocks = dealt.shape[0]
    for hand in range(places.size):
        cards = values[hand * blocks : (hand + 1) * blocks]
        for i in range(cards.size):
            block = i + shifts[hand] - blocks * (i + shifts[hand] >= blocks)
            if back:
                cards[i] = dealt[block, places[hand]]
            else:
                dealt[block, places[hand]] = cards[i]
