"""What a client carries over from one update to its next."""

from collections.abc import Sequence

import numpy as np

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.sender.update import Update


def with_error_feedback(
    compression: Compression,
    whole: Window,
    update: Update,
    held_back: Values | None,
    taken: Values | None,
    limits: Sequence[float] | None,
    used: bool,
) -> Values | None:
    """What was `held_back`, and all else that the model did not take in.

    That is what the `limits` cut off if the update was `used`, and else all that was `taken`.
    """
    if not used:
        lost = np.frombuffer(b"".join(update.chunks), np.float32) if taken is None else taken
    elif limits and compression.linear:
        lost, _ = expand(compression, whole.with_state({}), update.beyond(limits))
    else:
        return held_back
    return lost if held_back is None else lost + held_back
