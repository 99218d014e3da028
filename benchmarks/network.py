"""A user's own network, the same as our `mlp` and as that of the script."""

import math

from torch import nn


def network(shape: tuple[int, ...], classes: int) -> nn.Module:
    """One hidden layer of 64 units."""
    return nn.Sequential(
        nn.Flatten(), nn.Linear(math.prod(shape), 64), nn.ReLU(), nn.Linear(64, classes)
    )
