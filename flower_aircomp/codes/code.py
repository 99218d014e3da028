"""What every code must do."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.frame import Frame, Signal, Sums, Values
from flower_aircomp.codes.theory import Theory
from flower_aircomp.codes.traits import Traits


class Code(Traits, Theory):
    """A code turns values into a signal, and a sum of signals into the sum of the values.

    With the values v_k of client k, and the channel's noise n:

        decode(encode(v_1) + ... + encode(v_K) + n)  estimates  v_1 + ... + v_K

    Values are float32 in [-1, 1], and a signal has the power P_X = 1 in each real channel use. An
    update is coded frame by frame, and the result must not depend on where frames end.

    Set `name`, declare options as annotated fields, and write `uses`, `encode` and `decode`. All
    else is inherited from `Traits` and `Theory`, and has defaults.

    The server calls an optional method `share(mean, state)` before each round, and both ends find
    the dict of arrays that it returns in `frame.shared`. `mean` holds the sums that were last
    decoded, over the number of their senders, or None before any. `state` is a dict that lasts.

    Examples
    --------
    >>> import numpy as np
    >>> from flower_aircomp.codes import Code, Signal, check_code
    >>> class Twice(Code):
    ...     name = "twice"
    ...
    ...     def uses(self, count):
    ...         return 2 * count
    ...
    ...     def encode(self, values, frame):
    ...         return Signal(np.repeat(values, 2))
    ...
    ...     def decode(self, samples, frame):
    ...         return samples.reshape(-1, 2).mean(axis=1, dtype=float)
    >>> check_code(Twice())
    """

    @abstractmethod
    def uses(self, count: int) -> int:
        """Return the length of one client's signal, in real channel uses.

        Parameters
        ----------
        count : int
            The number of values to send.

        Returns
        -------
        int
            The number of samples that `encode` gives, tails and padding included.

        Examples
        --------
        >>> from flower_aircomp.codes import make_code
        >>> make_code("balanced:digits=3").uses(100)
        300
        """

    @abstractmethod
    def encode(self, values: Values, frame: Frame) -> Signal:
        """Turn one client's values into its signal.

        Parameters
        ----------
        values : float32 array of shape (frame.count,)
            The weighted values: in [-1, 1], or under `unit_rms` with a mean square of at most 1.
        frame : Frame
            Where the values stand in the update. Its one sender is this client.

        Returns
        -------
        Signal
            `uses(frame.count)` samples. Its gain and sample type must be the same for every frame.

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.codes import Frame, make_code
        >>> make_code("analog:repeat=2").encode(np.float32([0.5, -1]), Frame(2)).samples.tolist()
        [0.5, 0.5, -1.0, -1.0]
        """

    @abstractmethod
    def decode(self, samples: NDArray[np.float32], frame: Frame) -> Sums:
        """Estimate the sum of the senders' values from the noisy sum of their signals.

        Parameters
        ----------
        samples : float32 array of shape (uses(frame.count),)
            The received sum, with each signal's gain applied.
        frame : Frame
            Where the values stand in the update, with the clients that transmitted and the SNR.

        Returns
        -------
        float64 array of shape (frame.count,)
            The sums. They are not divided by the number of senders.

        Examples
        --------
        >>> import numpy as np
        >>> from flower_aircomp.codes import Frame, make_code
        >>> received = np.float32([1.25, 1.75])
        >>> make_code("analog:repeat=2").decode(received, Frame(1, senders=(0, 1))).tolist()
        [1.5]
        """

    def encode_rows(self, rows: Values, frame: Frame) -> Signal:
        """Encode a row of values for each of the frame's senders, into rows under one gain.

        The round calls this only for built-in codes, some of which do it in one kernel.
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
            """Return the arrays, by name, that both ends get as `frame.shared` in this round.

            The server calls this before each round.

            Parameters
            ----------
            mean : array or None
                The sums that were last decoded, over the number of their senders. At first None.
            state : dict
                Yours to change. It lasts from round to round.
            """

    @property
    def shares(self) -> bool:
        """Whether the server calls `share` before each round."""
        return callable(getattr(self, "share", None))

    @property
    def rate_in_uses(self) -> float:
        """One client's channel uses a value, at the nominal rate: without tails or padding."""
        return self.uses(self.block) / self.block
