"""Turns a spec into an impairment."""

from flower_aircomp.base.registry import Registry
from flower_aircomp.impairments.impairment import Impairment

IMPAIRMENTS = Registry(
    "impairments",
    Impairment,
    "flower_aircomp.impairments",
    {
        "amplifier": "flower_aircomp.impairments.builtin.amplifier:Amplifier",
        "offset": "flower_aircomp.impairments.builtin.offset:Offset",
        "adc": "flower_aircomp.impairments.builtin.adc:Adc",
        "jammer": "flower_aircomp.impairments.builtin.jammer:Jammer",
        "impulsive": "flower_aircomp.impairments.builtin.impulsive:Impulsive",
        "downlink": "flower_aircomp.impairments.builtin.downlink:Downlink",
    },
    joined=True,
)


def make_impairment(spec: str) -> Impairment:
    """Build the one impairment that a spec names.

    Parameters
    ----------
    spec : str
        A name with any options, as in "adc:bits=3". Case and spaces do not matter.

    Returns
    -------
    Impairment

    Examples
    --------
    >>> make_impairment("adc:bits=3").bits
    3
    """
    return IMPAIRMENTS.shared(spec)
