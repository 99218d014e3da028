"""Turns a spec into a code: one of ours, or one that an installed package adds."""

import functools

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.registry import Registry
from flower_aircomp.base.specs import clean_key
from flower_aircomp.codes.code import Code

CODES = Registry(
    "code",
    Code,  # type: ignore[type-abstract]
    "flower_aircomp.codes",
    {
        "balanced": "flower_aircomp.codes.balanced:Balanced",
        "nested": "flower_aircomp.codes.nested:Nested",
        "trellis": "flower_aircomp.codes.trellis:Trellis",
        "ldpc": "flower_aircomp.codes.ldpc:Ldpc",
        "analog": "flower_aircomp.codes.analog:Analog",
        "onebit": "flower_aircomp.codes.onebit:OneBit",
        "orthogonal": "flower_aircomp.codes.orthogonal:Orthogonal",
        "qam": "flower_aircomp.codes.qam:Qam",
        "fsk": "flower_aircomp.codes.fsk:Fsk",
        "onoff": "flower_aircomp.codes.onoff:OnOff",
        "vq": "flower_aircomp.codes.vq:Vq",
    },
    reserved=("balanced", "nested", "trellis", "analog", "onebit", "orthogonal"),
)


@functools.lru_cache(maxsize=64)
def make_code(spec: str) -> Code:
    """Build the code that `spec` names.

    >>> make_code("Balanced: digits=3, base=3").spec
    'balanced:base=3,digits=3'
    """
    if clean_key(spec) == "none":
        raise SettingError("code='none' is training without a channel, so it has no code to use.")
    return CODES.build(spec)
