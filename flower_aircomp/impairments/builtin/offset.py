"""A carrier frequency offset."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo


class Offset(Impairment):
    """A carrier frequency offset, which turns each client's phase a little further each symbol.

    It acts after the precoder. Each client draws its own offset e in each round:

        y[t] = x[t] exp(2 pi i e t),    e uniform in [-turns, turns]

    Parameters
    ----------
    turns : float, default 1e-4
        The largest offset in turns a symbol, which is the frequency offset over the symbol rate.

    Examples
    --------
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
