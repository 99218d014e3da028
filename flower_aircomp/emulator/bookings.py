"""A `Booking` as the request that opens a slot, and back."""

import cmath
import math
from dataclasses import replace

from flower_aircomp.channels.air import Booking, Place, band_length
from flower_aircomp.channels.channel import Link
from flower_aircomp.channels.registry import make_channel
from flower_aircomp.emulator import emulator_pb2 as pb
from flower_aircomp.transceivers.inversion import Inversion


def write_complex(number: complex) -> pb.Complex:
    """A number for a message."""
    return pb.Complex(real=number.real, imaginary=number.imag)


def read_complex(message: pb.Complex) -> complex:
    """A message's number."""
    return complex(message.real, message.imaginary)


def write_booking(booking: Booking) -> pb.OpenRequest:
    """The request for a slot."""
    return pb.OpenRequest(
        length=booking.length,
        signal_length=booking.signal_length,
        snr_db=booking.snr_db,
        seed=booking.seed,
        round=booking.round,
        ideal=booking.ideal,
        amplitude=booking.amplitude,
        rotates=booking.rotates,
        invitations=[
            pb.Invitation(
                client=client,
                offset=offset,
                gain=write_complex(link.gain),
                estimate=write_complex(link.estimate),
            )
            for client, (offset, link) in booking.places.items()
        ],
    )


def read_booking(request: pb.OpenRequest) -> tuple[Booking, set[int]]:
    """What a request books, and the clients in it that must stay silent; or a `ValueError`."""
    places = {
        one.client: Place(one.offset, Link(read_complex(one.gain), read_complex(one.estimate)))
        for one in request.invitations
    }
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
    )
    booking, silent = _drawn(booking, request.channel) if request.channel else (booking, set())
    _check(booking)
    return booking, silent


def _drawn(booking: Booking, spec: str) -> tuple[Booking, set[int]]:
    channel = make_channel(spec)
    places = {
        client: Place(place.offset, channel.link(booking.seed, booking.round, client))
        for client, place in booking.places.items()
    }
    estimates = [place.link.estimate for place in places.values()]
    design = Inversion().for_channel(channel).design(estimates, channel)
    silent = {client for client, factor in zip(places, design.precoders, strict=True) if not factor}
    drawn = replace(booking, places=places, amplitude=design.amplitude, rotates=channel.rotates)
    return drawn, silent


def _check(booking: Booking) -> None:
    if not booking.snr_db >= -200:
        raise ValueError(f"snr_db={booking.snr_db} must be -200 or more")
    if not 0 < booking.amplitude < math.inf:
        raise ValueError(f"amplitude={booking.amplitude} must be a finite number above 0")
    for client, (offset, link) in booking.places.items():
        if offset + band_length(booking.signal_length, booking.rotates) > booking.length:
            raise ValueError(f"the signal of client {client} would end beyond the slot")
        if booking.rotates and offset % 2:
            raise ValueError(f"the offset of client {client} splits a complex symbol")
        if not (cmath.isfinite(link.gain) and cmath.isfinite(link.estimate)):
            raise ValueError(f"the gain of client {client} is not finite")
        if not booking.rotates and (link.gain.imag or link.estimate.imag):
            raise ValueError(f"the gain of client {client} must be real on this channel")
