"""A `SlotSpec` as the request that opens a slot, and back."""

import cmath
import math

import numpy as np

from flower_aircomp.base import limits
from flower_aircomp.channels.slot import Arrival, SlotSpec, whole_symbols
from flower_aircomp.emulator import emulator_pb2 as pb

# So that a request fits in one message.
_MOST_GAINS = 240_000


def write_complex(number: complex) -> pb.Complex:
    """Convert a complex number to its message."""
    return pb.Complex(real=number.real, imaginary=number.imag)


def read_complex(message: pb.Complex) -> complex:
    """Convert a message to its complex number."""
    return complex(message.real, message.imaginary)


def write_spec(spec: SlotSpec) -> pb.OpenRequest:
    """Build the request that opens a slot."""
    count = len(spec.arrivals) * len(spec.noise)
    advice = "over_the_air takes more."
    limits.check_limit(count, _MOST_GAINS, "clients times subcarriers in the emulator", advice)
    return pb.OpenRequest(
        length=spec.length,
        signal_length=spec.signal_length,
        snr_db=spec.snr_db,
        seed=spec.seed,
        round=spec.round,
        ideal=spec.ideal,
        amplitude=spec.amplitude,
        rotates=spec.rotates,
        noise=spec.noise,
        aligned=spec.aligned,
        invitations=[_write_arrival(client, arrival) for client, arrival in spec.arrivals.items()],
    )


def _write_arrival(client: int, arrival: Arrival) -> pb.Invitation:
    invitation = pb.Invitation(
        client=client, offset=arrival.offset, meant=write_complex(arrival.meant)
    )
    if isinstance(arrival.gain, np.ndarray):
        invitation.gains = arrival.gain.astype("<c16").tobytes()
    else:
        invitation.gain.CopyFrom(write_complex(arrival.gain))
    return invitation


def _read_arrival(invitation: pb.Invitation) -> Arrival:
    gain = (
        np.frombuffer(invitation.gains, "<c16")
        if invitation.gains
        else read_complex(invitation.gain)
    )
    return Arrival(invitation.offset, gain, read_complex(invitation.meant))


def read_spec(request: pb.OpenRequest) -> SlotSpec:
    """Return the slot that a request books, or raise `ValueError`."""
    arrivals = {invitation.client: _read_arrival(invitation) for invitation in request.invitations}
    if len(arrivals) < len(request.invitations):
        raise ValueError("a client is invited twice")
    spec = SlotSpec(
        length=request.length,
        signal_length=request.signal_length,
        arrivals=arrivals,
        amplitude=request.amplitude,
        rotates=request.rotates,
        snr_db=request.snr_db,
        seed=request.seed,
        round=request.round,
        ideal=request.ideal,
        noise=tuple(request.noise) or (1.0,),
        aligned=request.aligned,
    )
    _check(spec)
    return spec


def _check(spec: SlotSpec) -> None:
    if not spec.snr_db >= -200:
        raise ValueError(f"snr_db={spec.snr_db} must be -200 or more")
    if not 0 < spec.amplitude < math.inf:
        raise ValueError(f"amplitude={spec.amplitude} must be a finite number above 0")
    subcarriers = len(spec.noise)
    limits.check_limit(subcarriers, limits.SUBCARRIERS, "subcarriers")
    has_finite_noise = all(0 <= norm < math.inf for norm in spec.noise)
    if not has_finite_noise or (subcarriers > 1 and not spec.rotates):
        raise ValueError("the noise must be finite, and subcarriers need complex symbols")
    padded_length = whole_symbols(spec.signal_length, 2 if spec.rotates else 1)
    for client, (offset, gain, meant) in spec.arrivals.items():
        if offset + padded_length > spec.length:
            raise ValueError(f"the signal of client {client} would end beyond the slot")
        if spec.rotates and offset % (2 * subcarriers):
            raise ValueError(f"the offset of client {client} splits a symbol")
        if np.size(gain) != subcarriers or not (np.isfinite(gain).all() and cmath.isfinite(meant)):
            raise ValueError(f"client {client} needs a finite gain for each subcarrier")
        if not spec.rotates and (np.asarray(gain).imag.any() or meant.imag):
            raise ValueError(f"the gain of client {client} must be real on this channel")
