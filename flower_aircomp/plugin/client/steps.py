"""A client's part in the two steps of a round."""

import copy
from dataclasses import replace

from flwr.app import ArrayRecord, Context, Message, RecordDict
from flwr.clientapp.typing import ClientAppCallable

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.base.keys import PLUGINS_KEY
from flower_aircomp.base.numerics.streams import client_id
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.base.user_code.plugins import load_plugins
from flower_aircomp.plugin.arrays import MARKER, MARKER_VALUES, checksum, sent_arrays
from flower_aircomp.plugin.client.download import downloaded
from flower_aircomp.plugin.client.pending import Pending
from flower_aircomp.plugin.client.reading import only_arrays, read_update, weight_in
from flower_aircomp.plugin.client.storage import storage_of
from flower_aircomp.plugin.client.uploading import transmit_all
from flower_aircomp.plugin.messages import (
    RECORD,
    Grant,
    Order,
    Plain,
    Receipt,
    Report,
    Request,
    Revised,
    Revision,
    read,
)
from flower_aircomp.uplink.observers.exact_mean import ExactSending
from flower_aircomp.uplink.transmitter.sending import Sending


def answer(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
    """Answer the server's request, revision or order."""
    content = message.content
    load_plugins(context.run_config.get(PLUGINS_KEY))
    if order := read(content, Order):
        receipt = _obey(order, _pending_of(order.round, context), context)
        return Message(RecordDict({RECORD: receipt.to_record()}), reply_to=message)
    if revision := read(content, Revision):
        revised = _revise(revision, context)
        return Message(RecordDict({RECORD: revised.to_record()}), reply_to=message)
    # Other mods, and many apps, insist on exactly one ConfigRecord.
    message.content = RecordDict({name: content[name] for name in content if name != RECORD})
    if request := read(content, Request):
        return _train(request, message, context, call_next)
    if read(content, Plain):
        return call_next(message, context)
    raise AirCompError("the message holds neither a request nor an order")


def _pending_of(number: int, context: Context) -> Pending:
    pending = Pending.load(storage_of(context))
    if pending is None:
        raise AirCompError("it holds no update: it was restarted after it trained")
    if pending.round != number:
        raise AirCompError(f"it holds the update of round {pending.round}, not {number}")
    return pending


def _train(
    request: Request, message: Message, context: Context, call_next: ClientAppCallable
) -> Message:
    transmitter = request.transmitter.build()  # before it trains in vain
    storage = storage_of(context)
    client = _own_id(context)
    hidden = HiddenState(*transmitter.impairments.members)
    as_sent = checksum(sent_arrays(message.content, request.arrays_key)) if request.subtract else 0
    message.content = downloaded(message.content, request, transmitter, client)
    remembering = list(hidden.changes())
    # New objects, since an app may write into those that it is given.
    given = sent_arrays(message.content, request.arrays_key)
    received = {name: copy.copy(array) for name, array in given.items()}
    earlier = Pending.load(storage) if transmitter.carries else None
    if earlier is None:
        storage.clear()

    reply = call_next(message, context)
    if reply.has_error():
        return reply
    arrays_key, arrays = only_arrays(reply.content)
    weight = weight_in(reply.content, request.weight_key)
    hidden = HiddenState(transmitter.compression)
    reading = read_update(transmitter, request, received, arrays, earlier, client, weight)
    seconds = None if transmitter.carries else request.hold_seconds
    pending = Pending(
        request.run,
        request.round,
        reading.layout.digest,
        reading.prepared,
        seconds,
        request.reference,
    )
    pending.save(storage)

    order = request.order
    receipt = None
    if order and (order.client, order.weight, order.layout) == (client, weight, pending.layout):
        receipt = _obey(order, pending, context)
    content = RecordDict(dict(reply.content))
    bypassed = {name: arrays[name] for name in reading.layout.bypassed}
    content[arrays_key] = ArrayRecord({**bypassed, MARKER: copy.copy(MARKER_VALUES)})
    content[RECORD] = Report(
        client=client,
        weight=weight,
        received=as_sent,
        layout=reading.layout,
        like_update=reading.like_update,
        never_negative=reading.never_negative,
        sizes=reading.sizes,
        hidden_state=[(stage.name, place) for stage, place in (*remembering, *hidden.changes())],
        receipt=receipt,
    ).to_record()
    reply.content = content
    return reply


def _revise(revision: Revision, context: Context) -> Revised:
    request = revision.request
    pending = _pending_of(request.round, context)
    prepared, sizes = request.transmitter.build().revise(
        pending.prepared,
        revision.layout,
        request.announcement,
        _own_id(context),
        revision.weight,
        revision.factor,
    )
    reference = pending.reference if revision.factor else ""
    replace(pending, prepared=prepared, reference=reference, plan=None).save(storage_of(context))
    return Revised(sizes=sizes)


def _own_id(context: Context) -> int:
    return client_id(context.node_config.get("partition-id", context.node_id))


def _obey(order: Order, pending: Pending, context: Context) -> Receipt:
    """Transmit the signal, and then for the diagnostics the update as it is."""
    transmitter = order.transmitter.build()
    prepared = pending.prepared
    sendings: list[tuple[Sending, Grant]] = []
    if order.signal:
        plan = pending.completed(order.signal.plan)
        if transmitter.feedback.carries:
            replace(pending, plan=plan).save(storage_of(context))
        sending = transmitter.sending(prepared.update, plan)
        sendings.append((sending, order.signal))
    if order.exact and prepared.fresh:  # if this one fails, the round only lacks its total error
        sendings.append(
            (ExactSending(transmitter.code, prepared.fresh, order.exact.plan), order.exact)
        )
    failures = transmit_all(sendings, order, _own_id(context), context.node_config)
    if not order.signal:
        return Receipt()
    if failures[0]:
        return Receipt(failure=str(failures[0]))
    transmitted = transmitter.transmission(prepared, plan, sending.clipped)
    return Receipt(clipped=transmitted.clipped, slope=transmitted.slope)
