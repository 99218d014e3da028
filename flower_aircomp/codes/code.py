"""What every code must do."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.user_code.hooks import has_method
from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.theory import Theory
from flower_aircomp.codes.traits import Traits


class Code(Traits, Theory):
    """Turns values into a signal, and a sum of signals into the sum of the values.

    Values are float32 in [-1, 1], and a signal has power P_X = 1. An update is coded frame by
    frame, and the result must not depend on where frames end. Options are annotated fields.
    Write the three abstract methods; all of `Traits` and `Theory` has defaults. A method
    `share(mean, state)` sends arrays to the clients before each round, as `frame.shared`.
    """

    @abstractmethod
    def uses(self, count: int) -> int:
        """The length of the signal for `count` values."""

    @abstractmethod
    def encode(self, values: Values, frame: Frame) -> Signal:
        """One client's signal. Its gain and sample type must be the same for every frame."""

    @abstractmethod
    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        """The sum of the senders' values, from the noisy sum of their signals."""

    def encode_rows(self, rows: Values, frame: Frame) -> Signal:
        """What `encode` gives for each of the frame's senders, as rows under one gain.

        It is asked of built-in codes alone, some of which do it in one kernel.
        """
        signals = [
            self.encode(values, replace(frame, senders=(sender,)))
            for values, sender in zip(rows, frame.senders, strict=True)
        ]
        (gain,) = {signal.gain for signal in signals}
        return Signal(np.array([signal.samples for signal in signals]), gain)

    # Not there at run time, so that a stage can have an option of this name.
    if TYPE_CHECKING:

        def share(self, mean: Sums | None, state: dict[Any, Any]) -> Mapping[str, Any]:
            """Before a round, on the server: arrays by name, for both ends' `frame.shared`.

            Parameters
            ----------
            mean : array or None
                The sums that were last decoded, over the number of their senders. At first None.
            state : dict
                Yours to change. It lasts from round to round.
            """

    @property
    def shares(self) -> bool:
        """Whether `share` is to be asked."""
        return has_method(self, "share", 2)

    @property
    def rate_in_uses(self) -> float:
        """One client's channel uses a value, at the nominal rate: without tails or padding."""
        return self.uses(self.block) / self.block
