"""A client's part in the two steps of a round."""

import copy

from flwr.app import ArrayRecord, Context, Message, RecordDict
from flwr.clientapp.typing import ClientAppCallable

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.keys import PLUGINS_KEY
from flower_aircomp.base.numerics.streams import client_key
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.base.user_code.plugins import load_plugins
from flower_aircomp.codes import make_code
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.compression import make_compression
from flower_aircomp.emulator.connection import Target
from flower_aircomp.emulator.transmitter import TicketUsedError, transmit
from flower_aircomp.plugin import in_process
from flower_aircomp.plugin.arrays import MARKER, MARKER_VALUES, checksum, sent_arrays
from flower_aircomp.plugin.client.pending import Pending
from flower_aircomp.plugin.client.reading import only_arrays, read_update, weight_in
from flower_aircomp.plugin.client.storage import storage_of
from flower_aircomp.plugin.messages import RECORD, Order, Plain, Receipt, Report, Request, read
from flower_aircomp.uplink.observers.exact_mean import ExactSending
from flower_aircomp.uplink.sender.sending import Sending


def answer(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
    """Answer a train message of the server's side."""
    content = message.content
    load_plugins(context.run_config.get(PLUGINS_KEY))
    # Other mods, and many apps, insist on exactly one ConfigRecord.
    for_app = RecordDict({name: record for name, record in content.items() if name != RECORD})
    if order := read(content, Order):
        held = Pending.load(storage_of(context))
        if held is None:
            raise AirCompError("it holds no update: it was restarted after it trained")
        if held.round != (wanted := order.plan.frame.round):
            raise AirCompError(f"it holds the update of round {held.round}, not {wanted}")
        receipt = _send(order, held, context)
        return Message(RecordDict({RECORD: receipt.to_record()}), reply_to=message)
    message.content = for_app
    if request := read(content, Request):
        return _train(request, message, context, call_next)
    if read(content, Plain):
        return call_next(message, context)
    raise AirCompError("the message holds neither a request nor an order")


def _train(
    request: Request, message: Message, context: Context, call_next: ClientAppCallable
) -> Message:
    make_code(request.code)  # before it trains in vain
    carries = request.wanted.error_feedback or make_compression(request.compression).carries
    # New objects, since an app may write into those that it is given.
    received = {
        k: copy.copy(v) for k, v in sent_arrays(message.content, request.arrays_key).items()
    }
    earlier = Pending.load(storage_of(context)) if carries else None
    if earlier is None:
        storage_of(context).clear()

    reply = call_next(message, context)
    if reply.has_error():
        return reply
    arrays_key, arrays = only_arrays(reply.content)
    weight = weight_in(reply.content, request.weight_key)
    hidden = HiddenState(make_compression(request.compression))
    reading = read_update(request, received, arrays, earlier)
    held = Pending.of(request, reading.layout, reading.measured)
    held.save(storage_of(context))

    key, order, receipt = _key(context), request.order, None
    if order and (*order.plan.frame.senders, order.weight, order.layout) == (
        key,
        weight,
        held.layout,
    ):
        receipt = _send(order, held, context)
    content = RecordDict(dict(reply.content))
    bypassed = {name: arrays[name] for name in reading.layout.bypassed}
    content[arrays_key] = ArrayRecord({**bypassed, MARKER: copy.copy(MARKER_VALUES)})
    content[RECORD] = Report(
        key=key,
        weight=weight,
        received=checksum(received) if request.subtract else 0,
        layout=reading.layout,
        like_update=reading.like_update,
        sizes=reading.measured.sizes,
        hidden_state=[(stage.name, place) for stage, place in hidden.changes()],
        receipt=receipt,
    ).to_record()
    reply.content = content
    return reply


def _key(context: Context) -> int:
    return client_key(context.node_config.get("partition-id", context.node_id))


def _send(order: Order, held: Pending, context: Context) -> Receipt:
    if order.code == NO_CODE:
        sending: Sending = ExactSending(make_code("analog"), held.fresh, order.plan)
    else:
        sending = Sending(make_code(order.code), held.update, order.plan)
        if (
            held.seconds is None
            and not held.private
            and held.limits != (limits := order.plan.limits or [])
        ):
            held.limits = limits
            held.save(storage_of(context))
    try:
        if order.emulator == in_process.ADDRESS:
            in_process.transmit(order.ticket, _key(context), sending)
        else:
            target = _target(order, context)
            transmit(target, order.ticket, sending.signal, order.timeout, order.plan.by_subcarrier)
    except TicketUsedError:
        for _ in sending.signal():  # the order came twice, and only the clipped values count
            pass
    except AirCompError as error:
        return Receipt(failure=str(error))
    if order.then:
        _send(order.then, held, context)
    return Receipt(clipped=0 if held.private else sending.clipped)


def _target(order: Order, context: Context) -> Target:
    own = Target.from_environment(str(context.node_config.get("emulator", order.emulator)))
    # A client that has a CA certificate is not talked out of TLS, except on its own machine.
    return Target(own.address, order.tls or (own.tls and not own.on_loopback))
