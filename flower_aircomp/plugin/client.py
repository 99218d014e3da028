"""A client's part in the two steps of a round."""

import math

import numpy as np
from flwr.app import Array, ArrayRecord, Context, Message, RecordDict
from flwr.clientapp.typing import ClientAppCallable

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.streams import stream_key
from flower_aircomp.channels.models import invert
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.emulator.connection import Target
from flower_aircomp.emulator.transmitter import Chunks, TicketUsedError, transmit
from flower_aircomp.plugin.layout import Layout, pieces
from flower_aircomp.plugin.messages import RECORD, Order, Receipt, Report, Request, read
from flower_aircomp.plugin.update import Update, clip_and_scale, measure_update


def answer(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
    """Answer a train message of `AirCompStrategy`."""
    if request := read(message.content, Request):
        return _train(request, message, context, call_next)
    order = read(message.content, Order)
    if order is None:
        raise AirCompError("the message holds neither a request nor an order")
    update = Update.load(context.state)
    if update is None:
        raise AirCompError("it holds no update: it was restarted after it trained")
    if update.round != order.round:
        raise AirCompError(f"it holds the update of round {update.round}, not {order.round}")
    receipt = _send(order, update, context)
    return Message(RecordDict({RECORD: receipt.to_record()}), reply_to=message)


def _train(
    request: Request, message: Message, context: Context, call_next: ClientAppCallable
) -> Message:
    code = make_code(request.code)
    layout = Layout(message.content.array_records[request.arrays_key], request.bypass)
    earlier = Update.load(context.state) if request.error_feedback else None
    if earlier is None:
        Update.drop(context.state)
    # Other mods, and many apps, insist on exactly one ConfigRecord.
    message.content = RecordDict({k: v for k, v in message.content.items() if k != RECORD})

    reply = call_next(message, context)
    if reply.has_error():
        return reply
    arrays_key, trained = _only_arrays(reply.content)
    weight = _weight(reply.content, request.weight_key)
    layout.check(trained, list(layout.model))
    same_model = earlier is not None and earlier.starts == layout.starts
    carry = earlier.unsent(request.last_used) if earlier and same_model else None
    update, peaks, levels = measure_update(request.round, layout, trained, code, carry)
    update.save(context.state)

    key, order, receipt = _key(context), request.order, None
    if order and (order.key, order.weight) == (key, weight):
        receipt = _send(order, update, context)
    content = RecordDict(dict(reply.content))
    content[arrays_key] = ArrayRecord({name: trained[name] for name in layout.bypassed})
    report = Report(key=key, weight=weight, peaks=peaks, levels=levels, receipt=receipt)
    content[RECORD] = report.to_record()
    reply.content = content
    return reply


def _key(context: Context) -> int:
    name = str(context.node_config.get("partition-id", context.node_id))
    return int(name) % 2**64 if name.isdecimal() else int(stream_key(0, name))


def _only_arrays(content: RecordDict) -> tuple[str, dict[str, Array]]:
    if len(content.array_records) != 1:
        raise AirCompError(f"its reply has {len(content.array_records)} ArrayRecords, not one")
    ((key, record),) = content.array_records.items()
    return key, dict(record)


def _weight(content: RecordDict, weight_key: str) -> float:
    records = list(content.metric_records.values())
    if len(records) != 1 or weight_key not in records[0]:
        raise AirCompError(f"its reply needs one MetricRecord, with the weight '{weight_key}'")
    weight = records[0][weight_key]
    if isinstance(weight, list) or not 0 <= weight < 1e100:
        raise AirCompError(f"its weight {weight_key}={weight} is not a finite number, 0 or more")
    return float(weight)


def _send(order: Order, update: Update, context: Context) -> Receipt:
    code = make_code(order.code)
    whole = Frame(
        update.starts[-1], (order.key,), order.invited, order.snr_db, order.seed, order.round
    )
    inversion = invert(complex(*order.estimate), order.amplitude)
    limits = order.limits or [math.inf] * len(order.gains)
    clipped: dict[tuple[int, int], int] = {}  # by place, since a retry encodes again

    def signal() -> Chunks:
        for frame, values in update.frames(code, whole):
            scaled = np.empty_like(values)
            for index, _, part in pieces(update.starts, frame):
                clipped[frame.start, index] = clip_and_scale(
                    values[part], limits[index], order.gains[index], scaled[part]
                )
            encoded = code.encode(scaled, frame)
            yield encoded.samples, encoded.gain * inversion

    update.limits = order.limits or []
    update.save(context.state)
    try:
        transmit(_target(order, context), order.ticket, signal, order.timeout)
    except TicketUsedError:
        for _ in signal():  # the order came twice, and only the count of clipped values is wanted
            pass
    except AirCompError as error:
        return Receipt(failure=str(error))
    return Receipt(clipped=sum(clipped.values()))


def _target(order: Order, context: Context) -> Target:
    own = Target.from_environment(str(context.node_config.get("emulator", order.emulator)))
    # A client that has a CA certificate is not talked out of TLS, except on its own machine.
    return Target(own.address, order.tls or (own.tls and not own.on_loopback))
