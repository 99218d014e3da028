"""A carrier frequency offset."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo


class Offset(Impairment):
    """A carrier frequency offset, which turns a client's symbol t by 2 pi e t.

    Each client has its own e in each round, uniform between -`turns` and `turns`.

    >>> out = Offset(turns=0.1).transmit(np.ones(3), ImpairmentInfo(1, 0, 0))
    >>> np.abs(out).round(6).tolist(), complex(out[0])
    ([1.0, 1.0, 1.0], (1+0j))
    """

    name = "offset"

    turns: Real = Field(1e-4, ge=0, le=0.5)

    def transmit(self, symbols: NDArray[Any], info: ImpairmentInfo) -> NDArray[Any]:
        turns = info.rng.uniform(-self.turns, self.turns)
        times = info.start + np.arange(symbols.size)
        return np.asarray(symbols * np.exp(2j * np.pi * turns * times))
