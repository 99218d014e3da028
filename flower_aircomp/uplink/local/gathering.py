"""From the updates that are at hand in this process to a round's clients."""

from collections.abc import Iterable, Mapping

from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.local.clients import LocalClients
from flower_aircomp.uplink.local.stacked import StackedClients, can_be_stacked
from flower_aircomp.uplink.transmitter.announcement import Announcement
from flower_aircomp.uplink.transmitter.stack import Stack
from flower_aircomp.uplink.transmitter.transmitter import Transmitter
from flower_aircomp.uplink.transmitter.update import NotFiniteError

Gathered = LocalClients | StackedClients


def gather(
    transmitter: Transmitter,
    layout: Layout,
    bases: Tensors,
    announcement: Announcement,
    carries: Mapping[int, Values],
    updates: Iterable[tuple[int, float, Tensors]],
) -> tuple[Gathered, dict[int, NotFiniteError]]:
    """The round's clients, and by client the reason for each one that is left out.

    `updates` gives each client's id, weight and tensors, in the order of their ids.
    """
    if can_be_stacked(transmitter, layout):
        weights = {}
        tensors = {}
        for client, weight, update in updates:
            weights[client] = weight
            tensors[client] = update
        stack = Stack(layout, tensors, bases)
        offers = stack.offers(transmitter, weights)
        if offers is not None:
            return StackedClients(transmitter, layout, bases, stack, offers), {}
        updates = zip(weights, weights.values(), tensors.values(), strict=True)

    clients = LocalClients(transmitter, layout, bases, announcement, carries)
    left_out = {}
    for client, weight, update in updates:
        try:
            clients.add(client, weight, update)
        except NotFiniteError as error:
            left_out[client] = error
    return clients, left_out
