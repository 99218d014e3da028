"""No feedback, which the other two kinds build on."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Compression, Window
from flower_aircomp.config.client_settings import ClientSettings
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.feedback.references import References
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.transmitter.sending import Plan, slope_of
from flower_aircomp.uplink.transmitter.update import FlatReader, Prepared


class Recovered(NamedTuple):
    """What the mean of the values sent stands for."""

    mean: NDArray[Any]
    """The flat mean update."""
    lost: float | None
    """The compression's estimate of its sum of squared errors."""
    still: set[int]
    """The tensors whose mean is known to be zero."""
    references: References


class Arrived(NamedTuple):
    """What the server knows of a decoded sum, beside its values."""

    weights: Mapping[int, float]
    """Of the clients that were heard."""
    divisor: float
    still: set[int]
    """The tensors that none of those clients has changed."""
    references: References
    """As they were before this sum."""
    layout: str
    """The digest of the updates' layout."""
    plan_of: Callable[[int], Plan]
    """Gives the plan by which a client sent."""


class Feedback:
    """What did not arrive is lost, so those who were heard stand in for all."""

    carries: ClassVar[bool] = False
    """Whether a client holds values for it from one round to the next."""
    precision: ClassVar[type[np.floating[Any]]] = np.float32
    """Of those values, and of the mean of the values sent."""

    def __init__(self, settings: ClientSettings) -> None:
        self.settings = settings
        self.code = settings.chosen_code
        self.compression = settings.chosen_compression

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

    def divisor(
        self, invited: Mapping[int, float], heard: Mapping[int, float], references: References
    ) -> float:
        """What a slot's sum is divided by, from the weights of those invited and heard."""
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
        self, arrived: Arrived, compression: Compression, whole: Window, sent: Values
    ) -> Recovered:
        """From the mean of the values `sent`. The compression keeps its state in `whole`."""
        mean, lost = expand(compression, whole, sent)
        return Recovered(mean, lost, arrived.still, arrived.references)

    def metrics(self, result: RoundResult) -> dict[str, float]:
        """What it adds to a round's metrics."""
        return {}
