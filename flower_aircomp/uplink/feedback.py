"""What a client sends again of an update that the model did not take in."""

from dataclasses import dataclass
from typing import ClassVar

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.sender.update import Prepared


@dataclass(frozen=True)
class Cut:
    """What a transmission left out of an update."""

    limits: list[float] | None = None
    """Where each part was clipped."""


class Feedback:
    """No feedback: what did not arrive is lost."""

    carries: ClassVar[bool] = False

    def of_unused(self, prepared: Prepared) -> Values | None:
        """What is carried over of an update that is in no mean."""
        return None

    def of_used(
        self, prepared: Prepared, cut: Cut, compression: Compression, whole: Window
    ) -> Values | None:
        """What is carried over of an update that is in the mean, but for its `cut`."""
        return None


class ErrorFeedback(Feedback):
    """A client carries all that the model did not take in, but for rounding and noise."""

    carries = True

    def of_unused(self, prepared: Prepared) -> Values | None:
        return prepared.update.values() if prepared.taken is None else prepared.taken

    def of_used(
        self, prepared: Prepared, cut: Cut, compression: Compression, whole: Window
    ) -> Values | None:
        if not (cut.limits and compression.linear):
            return None
        lost, _ = expand(compression, whole.with_state({}), prepared.update.beyond(cut.limits))
        return lost


def make_feedback(error_feedback: bool) -> Feedback:
    """Choose the feedback that the settings ask for."""
    return ErrorFeedback() if error_feedback else Feedback()
