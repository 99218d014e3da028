"""A `Booking` as the request that opens a slot, and back."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np

from flower_aircomp.base import limits
from flower_aircomp.base.specs import build
from flower_aircomp.channels.air import Booking, Place, whole_symbols
from flower_aircomp.channels.awgn import Awgn
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.channels.rayleigh import Rayleigh
from flower_aircomp.channels.rician import Rician
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.transceivers.inversion import Inversion
from flower_aircomp.transceivers.transceiver import checked_design

# So that a request fits in one message.
_MOST_GAINS = 240_000
_DRAWN = {"awgn": Awgn, "rayleigh": Rayleigh, "rician": Rician}


def write_complex(number: complex) -> pb.Complex:
    """A number for a message."""
    return pb.Complex(real=number.real, imaginary=number.imag)


def read_complex(message: pb.Complex) -> complex:
    """A message's number."""
    return complex(message.real, message.imaginary)


def write_booking(booking: Booking) -> pb.OpenRequest:
    """The request for a slot."""
    count, advice = len(booking.places) * len(booking.noise), "over_the_air takes more."
    limits.check_limit(count, _MOST_GAINS, "clients times subcarriers in the emulator", advice)
    return pb.OpenRequest(
        length=booking.length,
        signal_length=booking.signal_length,
        snr_db=booking.snr_db,
        seed=booking.seed,
        round=booking.round,
        ideal=booking.ideal,
        amplitude=booking.amplitude,
        rotates=booking.rotates,
        noise=booking.noise,
        aligned=booking.aligned,
        invitations=[_write_place(client, place) for client, place in booking.places.items()],
    )


def _write_place(client: int, place: Place) -> pb.Invitation:
    invitation = pb.Invitation(client=client, offset=place.offset, meant=write_complex(place.meant))
    if isinstance(place.gain, np.ndarray):
        invitation.gains = place.gain.astype("<c16").tobytes()
    else:
        invitation.gain.CopyFrom(write_complex(place.gain))
    return invitation


def _read_place(one: pb.Invitation) -> Place:
    gain = np.frombuffer(one.gains, "<c16") if one.gains else read_complex(one.gain)
    return Place(one.offset, gain, read_complex(one.meant))


def read_booking(request: pb.OpenRequest) -> tuple[Booking, set[int]]:
    """What a request books, and the clients in it that must stay silent; or a `ValueError`."""
    places = {one.client: _read_place(one) for one in request.invitations}
    if len(places) < len(request.invitations):
        raise ValueError("a client is invited twice")
    booking = Booking(
        request.length,
        request.signal_length,
        places,
        request.amplitude,
        request.rotates,
        request.snr_db,
        request.seed,
        request.round,
        request.ideal,
        tuple(request.noise) or (1.0,),
        request.aligned,
    )
    booking, silent = _drawn(booking, request.channel) if request.channel else (booking, set())
    _check(booking)
    return booking, silent


def _drawn(booking: Booking, spec: str) -> tuple[Booking, set[int]]:
    """Only these channels are built here: others may open files, or run a package's code."""
    channel, clients = build("channel", spec, _DRAWN), list(booking.places)
    if channel.subcarriers * channel.antennas > 1:
        raise ValueError("with subcarriers or antennas, the request must hold the gains")
    gains, estimates = draw_links(channel, booking.seed, booking.round, clients)
    design = checked_design(Inversion().for_channel(channel), estimates, np.ones(len(clients)), 0)
    places = {
        client: Place(booking.places[client].offset, gain.item(), estimate.item())
        for client, gain, estimate in zip(clients, gains, estimates, strict=True)
    }
    silent = {client for client, own in zip(clients, design.precoders, strict=True) if not own[0]}
    flat: dict[str, Any] = {"rotates": channel.rotates, "noise": (1.0,), "aligned": channel.perfect}
    return replace(booking, places=places, amplitude=design.amplitude, **flat), silent


def _check(booking: Booking) -> None:
    if not booking.snr_db >= -200:
        raise ValueError(f"snr_db={booking.snr_db} must be -200 or more")
    if not 0 < booking.amplitude < math.inf:
        raise ValueError(f"amplitude={booking.amplitude} must be a finite number above 0")
    subcarriers = len(booking.noise)
    limits.check_limit(subcarriers, limits.SUBCARRIERS, "subcarriers")
    if not all(0 <= norm < math.inf for norm in booking.noise) or (
        subcarriers > 1 and not booking.rotates
    ):
        raise ValueError("the noise must be finite, and subcarriers need complex symbols")
    for client, (offset, gain, meant) in booking.places.items():
        if offset + whole_symbols(booking.signal_length, 1 + booking.rotates) > booking.length:
            raise ValueError(f"the signal of client {client} would end beyond the slot")
        if booking.rotates and offset % (2 * subcarriers):
            raise ValueError(f"the offset of client {client} splits a symbol")
        if np.size(gain) != subcarriers or not (np.isfinite(gain).all() and cmath.isfinite(meant)):
            raise ValueError(f"client {client} needs a finite gain for each subcarrier")
        if not booking.rotates and (np.asarray(gain).imag.any() or meant.imag):
            raise ValueError(f"the gain of client {client} must be real on this channel")
