"""What a code is given, and what it gives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from flower_aircomp.base.numerics.streams import stream_key, stream_keys
from flower_aircomp.formulas import noise_variance

Values = NDArray[np.float32]
Sums = NDArray[np.float64]


@dataclass(frozen=True)
class Frame:
    """A run of values in one round, and all that both ends know about it."""

    count: int
    """How many values it holds."""
    senders: Sequence[int] = (0,)
    """The keys of the clients in the signal: one when encoding, those heard when decoding."""
    invited: int = 1
    """How many clients were invited. Fixed before anyone encodes, so a code may depend on it."""
    snr_db: float = math.inf
    """The SNR at the receiver."""
    seed: int = 0
    round: int = 1
    start: int = 0
    """The position of its first value in the update, a multiple of the code's `block`."""
    shared: Annotated[Mapping[str, Any], Field(exclude=True)] = field(
        default_factory=dict, compare=False, repr=False
    )
    """What the code's `share` gave for this round. It reaches a client before its plan does."""

    def key(self, purpose: str, sender: int) -> np.uint64:
        """The key of a random stream that is this round's and this sender's alone."""
        return stream_key(self.seed, purpose, self.round, sender)

    def tell(self, name: str, count: int) -> None:
        """While decoding, add to a count that the round reports as the metric `aircomp-NAME`."""

    @property
    def rounding_key(self) -> np.uint64:
        """The key of the encoding client's stochastic rounding."""
        return self.key("rounding", self.senders[0])

    @property
    def rounding_keys(self) -> NDArray[np.uint64]:
        """The same for each sender."""
        return stream_keys(self.seed, "rounding", self.round, self.senders)

    @property
    def noise_variance(self) -> float:
        """P_N."""
        return noise_variance(self.snr_db)


@dataclass(frozen=True)
class Signal:
    """What goes on the air: `gain * samples`. Samples are int8 where that is exact, or float32."""

    samples: NDArray[Any]
    gain: float = 1.0
