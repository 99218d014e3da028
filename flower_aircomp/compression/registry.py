"""Turns a spec into a compression."""

from flower_aircomp.base.registry import Registry
from flower_aircomp.compression.compression import Compression

COMPRESSIONS = Registry(
    "compression",
    Compression,  # type: ignore[type-abstract]
    "flower_aircomp.compression",
    {
        "none": "flower_aircomp.compression.builtin.none:NoCompression",
        "rotate": "flower_aircomp.compression.builtin.rotate:Rotate",
        "random": "flower_aircomp.compression.builtin.random:Random",
        "topk": "flower_aircomp.compression.builtin.topk:TopK",
    },
    reserved=("none",),
)


def make_compression(spec: str) -> Compression:
    """Build the compression that `spec` names."""
    return COMPRESSIONS.shared(spec)
