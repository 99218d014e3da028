"""How a design means each client to arrive, against what its transceiver claims."""

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.channel import Channel, Gains
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, combined

TOLERANCE = 1e-3
"""How far a gain may be from 1, and still count as 1."""
_NEARLY_OFF = 1e-4


def meant_gains(info: RoundInfo, design: Design) -> Gains:
    """Return m^H h b / amplitude for the estimates h, in the shape (clients, subcarriers).

    It is divided by any coefficients, so that it should be 1 with those too.
    """
    estimates = combined(info.whole(design.phases), design.combiner)
    gains = np.asarray(estimates * design.precoders / design.amplitude)
    return gains if design.coefficients is None else gains / design.coefficients[:, None]


def check_claims(transceiver: Transceiver, info: RoundInfo, design: Design, meant: Gains) -> None:
    """Refuse a design that does not do what its transceiver claims."""
    missed = missed_claim(transceiver, info, design, meant)
    if missed:
        raise SettingError(f"In round {info.round} under transceiver={transceiver}, {missed}.")


def check_perfect(channel: Channel, estimates: Gains, gains: Gains) -> None:
    """Refuse estimates that are not the gains, if the channel claims that they are."""
    if channel.perfect and not np.allclose(estimates, gains, 1e-9, 0):
        raise SettingError(
            f"channel={channel} gives estimates that are not its gains, although its property "
            "`perfect` is true. If the errors are meant, make that property false."
        )


def missed_claim(transceiver: Transceiver, info: RoundInfo, design: Design, meant: Gains) -> str:
    """Say which client is `meant` to arrive otherwise than the transceiver claims; "" if none."""
    sending = design.precoders != 0
    if not sending.any():
        return ""
    fixed = transceiver.fixed_amplitude
    if fixed is not None and abs(design.amplitude / fixed - 1) > TOLERANCE:
        return (
            f"the design has the amplitude {design.amplitude:.4g}, where `fixed_amplitude` claims "
            f"{fixed:.4g}. If the amplitude varies, make that property None"
        )
    claims = [name for name in ("equalizes", "acts_as_awgn") if getattr(transceiver, name)]
    errors = np.abs(meant - 1) * sending.any(axis=1, keepdims=True)
    if not (claims and transceiver.informs_clients) or errors.max() <= TOLERANCE:
        return ""
    row, subcarrier = np.unravel_index(errors.argmax(), errors.shape)
    gain = complex(meant[row, subcarrier])
    shown = gain.real if abs(gain.imag) < TOLERANCE * abs(gain) else gain
    antennas = design.combiner.shape[1]
    advice = "Correct its precoders or its amplitude"
    if not sending[row, subcarrier]:
        advice = "It silences single subcarriers"
    elif abs(design.precoders[row, subcarrier]) < _NEARLY_OFF:
        advice = "To leave the client out, give it a precoder of exactly 0"
    elif antennas > 1 and (design.combiner == design.combiner[:, :1]).all():
        advice = (
            f"Its combiner adds all {antennas} antennas, as the default one does. For the first "
            "antenna alone, give combiner=np.eye(1, antennas)"
        )
    elif design.combiner.imag.any():
        advice += "; the receiver applies the combiner's conjugate"
    return (
        f"client {info.clients[row]} arrives with the gain {shown:.4g}, where `{claims[0]}` claims "
        f"1. {advice}. If unequal gains are meant, make the property `{claims[0]}` false"
    )
