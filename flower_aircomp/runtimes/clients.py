"""Many clients in one process, each as if it had the process to itself."""

import random
import sys
import traceback
from collections.abc import Callable, Mapping
from typing import Any
from unittest import mock

import numpy as np
from flwr.app import Context, Error, Message, RecordDict
from flwr.common.constant import ErrorCode

from flower_aircomp.base.numerics import generators
from flower_aircomp.runtimes import packing

ClientApp = Callable[[Message, Context], Message]


def reported(error: Exception) -> str:
    """Write what a client raised to the log, and give the reason for its reply."""
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"


class ClientApps:
    """Each has its own context, and with `apart` its own state of the global random generators.

    `load` imports the ClientApp. The numbers in a node config are of the type `number`.
    """

    def __init__(
        self,
        load: Callable[[], ClientApp],
        config: Mapping[str, Any],
        apart: bool,
        number: type = int,
    ) -> None:
        self._load = load
        self._config = config
        self._apart = apart
        self._number = number
        self._app: ClientApp | None = None
        self._contexts: dict[int, Context] = {}
        self._seeded: generators.States = {}
        self._states: dict[int, generators.States] = {}

    def answer(self, message: Message) -> Message:
        """The reply of the client that a message is for, or its error."""
        node = message.metadata.dst_node_id
        if node not in self._contexts:
            node_config = {
                "partition-id": self._number(node - packing.FIRST_NODE),
                "num-partitions": self._number(self._config["num-clients"]),
            }
            self._contexts[node] = Context(
                packing.RUN_ID, node, node_config, RecordDict(), dict(self._config)
            )
        try:
            app = self._app = self._app or self._imported()
            if self._apart:
                if node not in self._states:
                    generators.reseed()
                generators.set_states(self._states.get(node, self._seeded))
            reply = app(message, self._contexts[node])
            if not isinstance(reply, Message):
                raise TypeError(f"the ClientApp returned {type(reply).__name__}, not a Message")
        except Exception as error:
            reason = reported(error)
            reply = Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message)
        if self._apart and self._app:
            self._states[node] = generators.get_states()
        return reply

    def _imported(self) -> ClientApp:
        """A generator that the import seeds starts alike for all clients; any other for none."""
        with (
            mock.patch.object(random, "seed", wraps=random.seed) as python,
            mock.patch.object(np.random, "seed", wraps=np.random.seed) as numpy,
        ):
            app = self._load()
        torch = sys.modules.get("torch")
        # The system's seeds for torch have 53 bits or more.
        seeded = {
            "random": python.called,
            "numpy": numpy.called,
            "torch": torch and torch.initial_seed() < 2**32,
        }
        self._seeded = {
            name: state for name, state in generators.get_states().items() if seeded[name]
        }
        return app
