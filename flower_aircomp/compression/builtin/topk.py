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
    """A client keeps the largest share `keep` of its values, and carries the rest over.

    It sends shared projections of those, `length` times as many as the update has values, and the
    server recovers the sparse mean by message passing. This follows Amiri and Gündüz's A-DSGD.
    """

    name = "topk"
    linear = False
    spreads = True

    keep: Real = Field(0.05, gt=0, le=1)
    length: Real = Field(0.4, gt=0, le=1)

    def check_code(self, code: Code) -> None:
        if not np.allclose(code.rescale(np.array([1.0, 3.0]), 1.0), [1, 3]):
            raise SettingError(
                f"compression={self} recovers the mean from the sizes of its projections, and "
                f"code={code} does not deliver sizes. Use code=analog, or compression=random."
            )

    def select(self, values: Values) -> Values:
        sizes, wanted = np.abs(values), math.ceil(self.keep * values.size)
        least = np.partition(sizes, -wanted)[-wanted]
        chosen = sizes > least
        if least:
            chosen[np.flatnonzero(sizes == least)[: wanted - np.count_nonzero(chosen)]] = True
        return np.where(chosen, values, np.float32(0))

    def _shape(self, count: int) -> tuple[int, int, int]:
        """How many blocks there are, a block's size, and the projections of each."""
        blocks = math.ceil(count / (block := block_for(count)))
        return blocks, block, block if self.length == 1 else math.ceil(self.length * count / blocks)

    def sent(self, count: int) -> int:
        blocks, _, kept = self._shape(count)
        return blocks * kept

    def _drawn(
        self, window: Window
    ) -> tuple[Projection, tuple[NDArray[np.int64], NDArray[np.int64]]]:
        blocks, block, kept = self._shape(window.count)
        rng = window.generator("dealing")
        dealing = rng.permutation(block), rng.integers(blocks, size=block)
        return Projection.drawn(block, kept, window, "projection"), dealing

    def compress(self, values: Values, window: Window) -> Values:
        (projection, dealing), (blocks, block, _) = self._drawn(window), self._shape(window.count)
        _deal(values, *dealing, dealt := np.zeros((blocks, block), np.float32), False)
        return projection.apply(dealt.reshape(-1))

    def expand(self, mean: Values, window: Window) -> Values:
        return self.recover(mean, window)[0]

    def recover(self, mean: Values, window: Window) -> tuple[Values, float]:
        (projection, dealing), (blocks, block, _) = self._drawn(window), self._shape(window.count)
        _deal(np.ones(window.count, bool), *dealing, real := np.zeros((blocks, block), bool), False)
        dealt, squares = recover_sparse(mean, projection, real.reshape(-1))
        values = np.empty(window.count, np.float32)
        _deal(values, *dealing, dealt.reshape(blocks, block), True)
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
        own = values[hand * blocks : (hand + 1) * blocks]
        for i in range(own.size):
            block = i + shifts[hand] - blocks * (i + shifts[hand] >= blocks)
            if back:
                own[i] = dealt[block, places[hand]]
            else:
                dealt[block, places[hand]] = own[i]
