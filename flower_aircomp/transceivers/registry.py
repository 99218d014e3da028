"""Turns a spec into a transceiver."""

from flower_aircomp.base.registry import Registry
from flower_aircomp.transceivers.transceiver import Transceiver

TRANSCEIVERS = Registry(
    "transceiver",
    Transceiver,
    "flower_aircomp.transceivers",
    {
        "inversion": "flower_aircomp.transceivers.builtin.inversion:Inversion",
        "weakest": "flower_aircomp.transceivers.builtin.weakest:Weakest",
        "optimal": "flower_aircomp.transceivers.builtin.optimal:Optimal",
        "select": "flower_aircomp.transceivers.builtin.select:Select",
        "joint": "flower_aircomp.transceivers.builtin.joint:Joint",
        "phase": "flower_aircomp.transceivers.builtin.phase:Phase",
        "lyapunov": "flower_aircomp.transceivers.builtin.lyapunov:Lyapunov",
        "blind": "flower_aircomp.transceivers.builtin.blind:Blind",
        "mmse": "flower_aircomp.transceivers.builtin.mmse:Mmse",
        "none": "flower_aircomp.transceivers.builtin.none:NoTransceiver",
    },
)


def make_transceiver(spec: str) -> Transceiver:
    """Build the transceiver that a spec names.

    Parameters
    ----------
    spec : str
        A name with any options, as in "select:mse-db=3". Case and spaces do not matter.

    Returns
    -------
    Transceiver

    Examples
    --------
    >>> make_transceiver("inversion:threshold=0.3").threshold
    0.3
    """
    return TRANSCEIVERS.shared(spec)
