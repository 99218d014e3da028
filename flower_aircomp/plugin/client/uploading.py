"""Getting a client's signals into their slots."""

from collections.abc import Mapping, Sequence

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.emulator import wire
from flower_aircomp.emulator.connection import Target
from flower_aircomp.emulator.transmitter import TicketUsedError, Upload, transmit, transmit_small
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.messages import Grant, Order
from flower_aircomp.uplink.transmitter.sending import Sending

_BYTES_A_SAMPLE = 4


def transmit_all(
    sendings: Sequence[tuple[Sending, Grant]],
    order: Order,
    client: int,
    node_config: Mapping[str, object],
) -> Sequence[AirCompError | None]:
    """Transmit signals, and return why each has failed, or None where it is in its sum.

    Small signals share one call to the emulator, which costs them more than their samples do.
    """
    are_small = all(_is_small(sending) for sending, _ in sendings)
    if order.emulator == in_process.ADDRESS or not (are_small and sendings):
        return [_transmit(*pair, order, client, node_config) for pair in sendings]
    uploads = [
        Upload(grant.ticket, sending.signal, sending.by_subcarrier) for sending, grant in sendings
    ]
    try:
        refusals = transmit_small(_target(order, node_config), uploads, order.timeout)
    except AirCompError as error:
        return [error] * len(sendings)
    return [None if isinstance(refusal, TicketUsedError) else refusal for refusal in refusals]


def _is_small(sending: Sending) -> bool:
    """One more sample may fill the last complex symbol."""
    return (sending.length + 1) * _BYTES_A_SAMPLE <= wire.SMALL_PIECE_BYTES


def _transmit(
    sending: Sending, grant: Grant, order: Order, client: int, node_config: Mapping[str, object]
) -> AirCompError | None:
    try:
        if order.emulator == in_process.ADDRESS:
            in_process.transmit(grant.ticket, client, sending)
        else:
            target = _target(order, node_config)
            transmit(target, grant.ticket, sending.signal, order.timeout, sending.by_subcarrier)
    except TicketUsedError:
        for _ in sending.signal():  # it was sent already, so only count the clipped values
            pass
    except AirCompError as error:
        return error
    return None


def _target(order: Order, node_config: Mapping[str, object]) -> Target:
    known = Target.from_environment(str(node_config.get("emulator", order.emulator)))
    # A client that has a CA certificate is not talked out of TLS, except on its own machine.
    return Target(known.address, order.tls or (known.tls and not known.on_loopback))
