"""What a client sends again of an update that the model did not take in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from flower_aircomp.channels.slot import cycled
from flower_aircomp.codes import Code
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.sender.update import Prepared


@dataclass(frozen=True)
class Cut:
    """What a transmission left out of an update."""

    limits: list[float] | None = None
    """Where each part was clipped."""
    gaps: list[bool] | None = None
    """For each subcarrier whether it was left out, if any was."""


@dataclass(frozen=True)
class Feedback:
    """No feedback: what did not arrive is lost, so those who were heard stand in for all."""

    code: Code
    compression: Compression

    carries: ClassVar[bool] = False

    # The client's half

    def of_unused(self, prepared: Prepared) -> Values | None:
        """What is carried over of an update that is in no mean."""
        return None

    def of_used(self, prepared: Prepared, cut: Cut, whole: Window) -> Values | None:
        """What is carried over of an update that is in the mean, but for its `cut`."""
        return None

    # The server's half

    def divisor(self, invited: Mapping[int, float], heard: Mapping[int, float]) -> float:
        """What a slot's sum is divided by, from the clients' weights."""
        return sum(heard.values())

    @property
    def fills_gaps(self) -> bool:
        """Whether a value that only some clients sent is scaled up to the weight of all heard."""
        return True


class ErrorFeedback(Feedback):
    """A client carries all that the model did not take in, but for rounding and noise.

    What is missing from a sum comes later, so nobody stands in for it: that would count it twice.
    """

    carries = True

    # The client's half

    def of_unused(self, prepared: Prepared) -> Values:
        return prepared.update.values() if prepared.taken is None else prepared.taken

    def of_used(self, prepared: Prepared, cut: Cut, whole: Window) -> Values | None:
        if not (self.compression.linear and (cut.limits or cut.gaps)):
            return None
        sent = prepared.update.values()
        lost = prepared.update.beyond(cut.limits) if cut.limits else np.zeros_like(sent)
        if not cut.gaps:
            return self._expanded(lost, whole)
        gaps = cycled(np.repeat(np.array(cut.gaps, np.float32), 2), 0, self.code.uses(sent.size))
        missing = gaps.reshape(sent.size, -1).mean(axis=1)
        if sent.size >= whole.count:
            return self._expanded(lost + missing * (sent - lost), whole)
        # To expand few values scales them up, and a carry of that would grow from round to round.
        # So the client carries what that gives on average.
        clipped = self._expanded(lost * (1 - missing), whole)
        return np.asarray(clipped + missing.mean() * self.of_unused(prepared))

    def _expanded(self, sent: Values, whole: Window) -> Values:
        values, _ = expand(self.compression, whole.with_state({}), sent)
        return values

    # The server's half

    def divisor(self, invited: Mapping[int, float], heard: Mapping[int, float]) -> float:
        return sum(invited.values())

    @property
    def fills_gaps(self) -> bool:
        return not self.compression.linear  # then no client can tell what a gap has cost


def make_feedback(code: Code, compression: Compression, error_feedback: bool) -> Feedback:
    """Choose the feedback that the settings ask for."""
    kind = ErrorFeedback if error_feedback else Feedback
    return kind(code, compression)
