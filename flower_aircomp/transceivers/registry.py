"""Turns a spec into a transceiver."""

import functools

from flower_aircomp.base.registry import Registry
from flower_aircomp.transceivers.transceiver import Transceiver

TRANSCEIVERS = Registry(
    "transceiver",
    Transceiver,  # type: ignore[type-abstract]
    "flower_aircomp.transceivers",
    {
        "inversion": "flower_aircomp.transceivers.inversion:Inversion",
        "weakest": "flower_aircomp.transceivers.weakest:Weakest",
        "optimal": "flower_aircomp.transceivers.optimal:Optimal",
        "blind": "flower_aircomp.transceivers.blind:Blind",
        "none": "flower_aircomp.transceivers.none:NoTransceiver",
    },
    reserved=("inversion",),
)


@functools.lru_cache(maxsize=64)
def make_transceiver(spec: str) -> Transceiver:
    """Build the transceiver that `spec` names."""
    return TRANSCEIVERS.build(spec)
