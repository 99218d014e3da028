"""Turns a spec into a code: one of ours, or one that an installed package adds."""

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.registry import Registry
from flower_aircomp.base.specs import clean_key
from flower_aircomp.codes.code import Code

NO_CODE = "none"
CODES = Registry(
    "code",
    Code,  # type: ignore[type-abstract]
    "flower_aircomp.codes",
    {
        "balanced": "flower_aircomp.codes.builtin.balanced:Balanced",
        "nested": "flower_aircomp.codes.builtin.nested:Nested",
        "trellis": "flower_aircomp.codes.builtin.trellis:Trellis",
        "ldpc": "flower_aircomp.codes.builtin.ldpc:Ldpc",
        "analog": "flower_aircomp.codes.builtin.analog:Analog",
        "onebit": "flower_aircomp.codes.builtin.onebit:OneBit",
        "orthogonal": "flower_aircomp.codes.builtin.orthogonal:Orthogonal",
        "qam": "flower_aircomp.codes.builtin.qam:Qam",
        "fsk": "flower_aircomp.codes.builtin.fsk:Fsk",
        "onoff": "flower_aircomp.codes.builtin.onoff:OnOff",
        "reed": "flower_aircomp.codes.builtin.reed:Reed",
        "vq": "flower_aircomp.codes.builtin.vq:Vq",
    },
)


def make_code(spec: str) -> Code:
    """Build the code that a spec names.

    Parameters
    ----------
    spec : str
        `name` or `name:key=value,key=value`. Case, spaces and the options' order do not matter.

    Returns
    -------
    Code

    Raises
    ------
    SettingError
        If the name or an option is unknown, a value is invalid, or the spec is `none`.

    Examples
    --------
    >>> from flower_aircomp.codes import make_code
    >>> make_code("Balanced: digits=3, base=3").spec
    'balanced:base=3,digits=3'
    """
    if clean_key(spec) == NO_CODE:
        raise SettingError("code='none' is training without a channel, so it has no code to use.")
    return CODES.shared(spec)
