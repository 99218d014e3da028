"""What came of a round's slot, wherever its signals were added."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from flower_aircomp.channels.slot import Power
from flower_aircomp.uplink.exact_mean import TotalError
from flower_aircomp.uplink.uplink import Uplink, View


@dataclass
class SlotResult:
    """`mean` is None if too few were heard."""

    uplink: Uplink
    powers: Mapping[int, Power]
    """Of those heard."""
    metrics: dict[str, float] = field(default_factory=dict)
    total: TotalError | None = None
    mean: dict[str, NDArray[Any]] | None = None
    view: Callable[[], View] | None = None
