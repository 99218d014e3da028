"""Turns a spec into a transceiver."""

import functools

from flower_aircomp.base.registry import Registry
from flower_aircomp.transceivers.transceiver import Transceiver

TRANSCEIVERS = Registry(
    "transceiver",
    Transceiver,  # type: ignore[type-abstract]
    "flower_aircomp.transceivers",
    {"inversion": "flower_aircomp.transceivers.inversion:Inversion"},
    reserved=("inversion",),
)


@functools.lru_cache(maxsize=64)
def make_transceiver(spec: str) -> Transceiver:
    """Build the transceiver that `spec` names."""
    return TRANSCEIVERS.build(spec)
