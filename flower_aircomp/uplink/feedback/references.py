"""What the server knows of the clients' references under difference coding."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

LOST_REFERENCE = "it has lost its reference for difference coding"


@dataclass(frozen=True)
class References:
    """It holds plain data alone, and by default is that of no client."""

    total: NDArray[np.float64] | None = None
    """The sum of all references."""
    weights: dict[int, float] = field(default_factory=dict)
    """Of each client that has one, when it last counted."""
    marks: dict[int, str] = field(default_factory=dict)
    """Of the plan by which it sent then. A client that knows no such plan is out of step."""
    layout: str = ""
    """The digest of the tensors that they are of."""
    still: set[int] = field(default_factory=set)
    """The tensors that none of these clients has ever changed."""
