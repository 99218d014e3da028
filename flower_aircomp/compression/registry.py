"""Turns a spec into a compression."""

import functools

from flower_aircomp.base.registry import Registry
from flower_aircomp.compression.compression import Compression

COMPRESSIONS = Registry(
    "compression",
    Compression,  # type: ignore[type-abstract]
    "flower_aircomp.compression",
    {
        "none": "flower_aircomp.compression.none:NoCompression",
        "rotate": "flower_aircomp.compression.rotate:Rotate",
        "random": "flower_aircomp.compression.random:Random",
        "topk": "flower_aircomp.compression.topk:TopK",
    },
    reserved=("none",),
)


@functools.lru_cache(maxsize=64)
def make_compression(spec: str) -> Compression:
    """Build the compression that `spec` names."""
    return COMPRESSIONS.build(spec)
