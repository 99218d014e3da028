"""From the updates that are at hand in this process to a round's clients."""

from collections.abc import Iterable, Mapping

from flower_aircomp.codes.frame import Values
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.local.clients import LocalClients
from flower_aircomp.uplink.local.stacked import StackedClients, can_be_stacked
from flower_aircomp.uplink.sender.sender import Sender
from flower_aircomp.uplink.sender.stack import Stack
from flower_aircomp.uplink.sender.turn import Turn
from flower_aircomp.uplink.sender.update import NotFiniteError

Gathered = LocalClients | StackedClients


def gather(
    sender: Sender,
    layout: Layout,
    bases: Tensors,
    turn: Turn,
    carries: Mapping[int, Values],
    updates: Iterable[tuple[int, float, Tensors]],
) -> tuple[Gathered, dict[int, NotFiniteError]]:
    """The round's clients, and by key the reason for each one that is left out.

    `updates` gives each client's key, weight and tensors, in the order of the keys.
    """
    if can_be_stacked(sender, layout):
        weights = {}
        tensors = {}
        for client, weight, update in updates:
            weights[client] = weight
            tensors[client] = update
        stack = Stack(layout, tensors, bases)
        offers = stack.offers(sender, weights)
        if offers is not None:
            return StackedClients(sender, layout, bases, stack, offers), {}
        updates = zip(weights, weights.values(), tensors.values(), strict=True)

    clients = LocalClients(sender, layout, bases, turn, carries)
    left_out = {}
    for client, weight, update in updates:
        try:
            clients.add(client, weight, update)
        except NotFiniteError as error:
            left_out[client] = error
    return clients, left_out
