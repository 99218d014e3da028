"""How a design means each client to arrive, against what its transceiver claims."""

import numpy as np

from flower_aircomp.channels.channel import Gains
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, combined

TOLERANCE = 1e-3
"""How far a gain may be from 1, and still count as 1."""
_NEARLY_OFF = 1e-4


def meant_gains(info: RoundInfo, design: Design) -> Gains:
    """Return m^H h b / amplitude for the estimates h, in the shape (clients, subcarriers)."""
    estimates = combined(info.whole(design.phases), design.combiner)
    return np.asarray(estimates * design.precoders / design.amplitude)


def missed_claim(transceiver: Transceiver, info: RoundInfo, design: Design, meant: Gains) -> str:
    """Say which client is `meant` to arrive otherwise than the transceiver claims; "" if none."""
    sending = design.precoders != 0
    if not (transceiver.informs_clients and sending.any()):
        return ""
    loudest = np.maximum(np.abs(design.precoders), np.abs(meant)).max(axis=1)
    nearly_off = np.flatnonzero(sending.any(axis=1) & (loudest < _NEARLY_OFF))
    if nearly_off.size:
        row = nearly_off[0]
        return (
            f"client {info.clients[row]} arrives with the gain {np.abs(meant[row]).max():.3g}, "
            "whatever `equalizes` says. It still counts as heard, and so shrinks the mean. To "
            "leave a client out, give it a precoder of exactly 0"
        )
    errors = np.abs(meant - 1) * sending.any(axis=1, keepdims=True)
    if not transceiver.equalizes or errors.max() <= TOLERANCE:
        return ""
    row, subcarrier = np.unravel_index(errors.argmax(), errors.shape)
    gain = complex(meant[row, subcarrier])
    shown = gain.real if abs(gain.imag) < TOLERANCE * abs(gain) else gain
    antennas = design.combiner.shape[1]
    advice = "Correct its precoders or its amplitude"
    if not sending[row, subcarrier]:
        advice = "It silences single subcarriers"
    elif antennas > 1 and (design.combiner == design.combiner[:, :1]).all():
        advice = (
            f"Its combiner adds all {antennas} antennas, as the default one does. For the first "
            "antenna alone, give combiner=np.eye(1, antennas)"
        )
    elif design.combiner.imag.any():
        advice += "; the receiver applies the combiner's conjugate"
    return (
        f"client {info.clients[row]} arrives with the gain {shown:.4g}, where `equalizes` claims "
        f"1. {advice}. If unequal gains are meant, make the property `equalizes` false"
    )
