"""What each client was sent. Apps prune, perturb and personalize it, so nothing is assumed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from flwr.app import Array, Message
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.plugin.arrays import bases_in, checksum, sent_arrays, views
from flower_aircomp.plugin.server.nodes.replies import Member, Trained
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.receiver.mean import average


class Sent:
    """The arrays in a round's messages, by node. Those that messages share are read once."""

    def __init__(self, asked: Mapping[int, Message], arrays_key: str) -> None:
        self._models: dict[object, dict[str, Array]] = {}
        self._which: dict[int, object] = {}
        for node, message in asked.items():
            arrays = sent_arrays(message.content, arrays_key)
            self._which[node] = which = frozenset((k, id(v.data)) for k, v in arrays.items())
            self._models.setdefault(which, arrays)

    def check(self, replies: Sequence[Trained]) -> None:
        """Refuse a round in which a client subtracted other arrays than will be added back."""
        sums = {which: checksum(arrays) for which, arrays in self._models.items()}
        for reply in replies:
            if reply.report.received != sums[self._which[reply.member.node]]:
                raise AirCompError(
                    f"Client {reply.member.client} got other arrays than the strategy sent, so its "
                    "update cannot be added back. List aircomp_mod first in ClientApp(mods=[...]), "
                    "and change the arrays in the wrapped strategy's configure_train, not after it."
                )

    def mean(self, layout: Layout, heard: Sequence[Member]) -> dict[str, NDArray[Any]]:
        """The weighted mean of what those heard subtracted, for each tensor in which any did."""
        weights: dict[object, float] = {}
        for member in heard:
            which = self._which[member.node]
            weights[which] = weights.get(which, 0) + member.weight
        bases = [bases_in(views(self._models[which]), layout) for which in weights]
        means = {}
        for name in set().union(*bases):
            tensors = [model.get(name, np.zeros(())) for model in bases]
            first, *others = tensors
            same = all(np.array_equal(first, other) for other in others)
            anchor = np.broadcast_to(first, layout.shapes[name])
            means[name] = anchor if same else average(tensors, list(weights.values()), anchor)
        return means
