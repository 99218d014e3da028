"""No feedback, which the other two kinds build on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes import Code
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.feedback.references import References
from flower_aircomp.uplink.sender.sending import Plan, slope_of
from flower_aircomp.uplink.sender.update import FlatReader, Prepared

if TYPE_CHECKING:  # a client has no use for the receiver's side
    from flower_aircomp.uplink.receiver.reception import Reception
    from flower_aircomp.uplink.receiver.slot import Slot
    from flower_aircomp.uplink.result import RoundResult


class Recovered(NamedTuple):
    """What the mean of the values sent stands for."""

    mean: NDArray[Any]
    """The flat mean update."""
    lost: float | None
    """The compression's estimate of its sum of squared errors."""
    still: set[int]
    """The tensors whose mean is known to be zero."""
    references: References


@dataclass(frozen=True)
class Feedback:
    """What did not arrive is lost, so those who were heard stand in for all."""

    code: Code
    compression: Compression

    carries: ClassVar[bool] = False
    """Whether a client holds values for it from one round to the next."""
    precision: ClassVar[type[np.floating[Any]]] = np.float32
    """Of those values, and of the mean of the values sent."""

    # The client's half

    def addend(self, carry: Values | None, weight: float) -> Values | None:
        """What a client adds to its update before it compresses it."""
        return carry

    def still(self, update: FlatReader) -> list[int]:
        """The tensors that this client leaves as they are."""
        return [index for index, peak in enumerate(update.peaks) if not peak]

    def slope(self, prepared: Prepared, plan: Plan) -> float | None:
        """For diagnostics: the share of its weight that the client keeps in the long run."""
        return slope_of(self.code, prepared.update, plan, with_limits=True)

    def of_unused(self, prepared: Prepared) -> Values | None:
        """What is carried over of an update that is in no mean."""
        return None

    def of_used(self, prepared: Prepared, plan: Plan, whole: Window) -> Values | None:
        """What is carried over of an update that was sent by this plan, and is in the mean."""
        return None

    # The server's half

    def divisor(self, slot: "Slot", heard: Mapping[int, float]) -> float:
        """What a slot's sum is divided by, from the weights of those heard."""
        return sum(heard.values())

    @property
    def fills_gaps(self) -> bool:
        """Whether a value that only some clients sent is scaled up to the weight of all heard."""
        return True

    @property
    def is_piecewise(self) -> bool:
        """Whether each decoded piece is one of the mean update, with nothing to `recover`."""
        return self.compression.transparent and not self.compression.shares

    def discards(self, metrics: Mapping[str, float]) -> bool:
        """Whether a sum must not be used, after what its code has told of its decoding."""
        return False

    def recover(
        self, reception: "Reception", compression: Compression, whole: Window, sent: Values
    ) -> Recovered:
        """From the mean of the values `sent`. The compression keeps its state in `whole`."""
        mean, lost = expand(compression, whole, sent)
        return Recovered(mean, lost, reception.still, reception.slot.references)

    def metrics(self, result: "RoundResult") -> dict[str, float]:
        """What it adds to a round's metrics."""
        return {}
