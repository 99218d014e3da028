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
)


def make_compression(spec: str) -> Compression:
    """Build the compression that a spec names.

    Parameters
    ----------
    spec : str
        `name` or `name:key=value,key=value`. Case, spaces and the options' order do not matter.

    Returns
    -------
    Compression

    Raises
    ------
    SettingError
        If the name or an option is unknown, or a value is invalid.

    Examples
    --------
    >>> from flower_aircomp.compression import make_compression
    >>> make_compression("random:keep=0.1").keep
    0.1
    """
    return COMPRESSIONS.shared(spec)
