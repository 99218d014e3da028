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
    """A frame is a stretch of an update in one round, with all that both ends know of it.

    Attributes
    ----------
    count : int
        The number of values.
    senders : sequence of int, default (0,)
        The ids of the clients in the signal: one when encoding, and all that transmitted when
        decoding.
    invited : int, default 1
        The number of sampled clients that have an update. It is fixed before anyone encodes, so
        codes may use it.
    snr_db : float, default inf
        The SNR of one client's signal at the receiver, in dB for each real channel use.
    seed : int, default 0
        The run's seed.
    round : int, default 1
        The round's number, from 1.
    start : int, default 0
        The position of the first value in the update, a multiple of the code's `block`.
    shared : mapping of str to array, default empty
        What the code's `share` gave for this round.

    Examples
    --------
    >>> from flower_aircomp.codes import Frame
    >>> frame = Frame(100, senders=(0, 2), invited=3, snr_db=20)
    >>> len(frame.senders), round(frame.noise_variance, 6)
    (2, 0.01)
    """

    count: int
    senders: Sequence[int] = (0,)
    invited: int = 1
    snr_db: float = math.inf
    seed: int = 0
    round: int = 1
    start: int = 0
    # A client's plan is sent without these arrays, which reach it earlier.
    shared: Annotated[Mapping[str, Any], Field(exclude=True)] = field(
        default_factory=dict, compare=False, repr=False
    )

    def key(self, purpose: str, sender: int) -> np.uint64:
        """Return the key of the random stream for this purpose and sender in this round."""
        return stream_key(self.seed, purpose, self.round, sender)

    def tell(self, name: str, count: int) -> None:
        """While decoding, add to a count that the round reports as the metric `aircomp-NAME`."""

    @property
    def rounding_key(self) -> np.uint64:
        """The key of the encoding client's stochastic rounding."""
        return self.key("rounding", self.senders[0])

    @property
    def rounding_keys(self) -> NDArray[np.uint64]:
        """The key of each sender's stochastic rounding."""
        return stream_keys(self.seed, "rounding", self.round, self.senders)

    @property
    def noise_variance(self) -> float:
        """The noise's variance P_N in one real channel use, for a signal power of 1."""
        return noise_variance(self.snr_db)


@dataclass(frozen=True)
class Signal:
    """A signal is what one client puts on the air: `gain * samples`.

    Attributes
    ----------
    samples : int8 or float32 array
        One sample for each real channel use. Where int8 is exact, it saves memory and traffic.
    gain : float, default 1.0
        The factor that brings the samples to the power limit of 1.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import Signal
    >>> signal = Signal(np.int8([-2, 0, 1]), gain=0.5)
    >>> (signal.gain * signal.samples).tolist()
    [-1.0, 0.0, 0.5]
    """

    samples: NDArray[Any]
    gain: float = 1.0
