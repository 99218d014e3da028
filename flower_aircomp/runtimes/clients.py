"""Many clients in one process, each as if it had the process to itself."""

import pickle
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from flwr.app import ConfigRecord, Context, Error, Message, MessageType, RecordDict
from flwr.common.constant import ErrorCode

from flower_aircomp.base.numerics import generators
from flower_aircomp.plugin.client.storage import lasting_records
from flower_aircomp.plugin.server.checking import NO_CHECK, Check
from flower_aircomp.runtimes import packing

ClientApp = Callable[[Message, Context], Message]
SAVE_STATE = "query.aircomp_save_state"
LOAD_STATE = "query.aircomp_load_state"
"""The types of the messages that fetch a client's state and put it back. No app sees them."""
GENERATORS = "aircomp-generators"
"""In such a message, the record with the pickled states of the client's random generators."""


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
        check: Check = NO_CHECK,
    ) -> None:
        self._load = load
        self._config = config
        self._apart = apart
        self._number = number
        self._check = check
        self._app: ClientApp | None = None
        self._contexts: dict[int, Context] = {}
        self._seeded: generators.States = {}
        self._states: dict[int, generators.States] = {}

    def answer(self, message: Message) -> Message:
        """The reply of the client that a message is for, or its error."""
        node = message.metadata.dst_node_id
        context = self._context_of(node)
        if message.metadata.message_type == SAVE_STATE:
            return Message(self._saved(context), reply_to=message)
        if message.metadata.message_type == LOAD_STATE:
            self._restore(context, message.content)
            return Message(RecordDict(), reply_to=message)
        try:
            app = self._app = self._app or self._imported()
            if node in self._states:
                generators.set_states(self._states.pop(node))
            elif self._apart:
                generators.reseed()
                generators.set_states(self._seeded)
            reply = app(message, context)
            if not isinstance(reply, Message):
                raise TypeError(f"the ClientApp returned {type(reply).__name__}, not a Message")
        except SystemExit as error:
            self._check.client_failed(repr(error))
            raise
        except Exception as error:
            reason = reported(error)
            if message.metadata.message_type.startswith((MessageType.TRAIN, MessageType.EVALUATE)):
                self._check.client_failed(reason)
            reply = Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message)
        if self._apart and self._app:
            self._states[node] = generators.get_states()
        return reply

    def _context_of(self, node: int) -> Context:
        if node not in self._contexts:
            node_config = {
                "partition-id": self._number(node - packing.FIRST_NODE),
                "num-partitions": self._number(self._config["num-clients"]),
            }
            self._contexts[node] = Context(
                packing.RUN_ID, node, node_config, RecordDict(), dict(self._config)
            )
        return self._contexts[node]

    def _saved(self, context: Context) -> RecordDict:
        records = lasting_records(context.state)
        states = self._states.get(context.node_id)
        if states is None and self._app and not self._apart:
            states = generators.get_states()
        if states:
            records[GENERATORS] = ConfigRecord({"pickle": pickle.dumps(states)})
        return RecordDict(records)

    def _restore(self, context: Context, saved: RecordDict) -> None:
        records: dict[str, Any] = dict(saved)
        if GENERATORS in records:
            self._states[context.node_id] = pickle.loads(records.pop(GENERATORS)["pickle"])
        context.state = RecordDict(records)

    def _imported(self) -> ClientApp:
        """A generator that the import seeds starts alike for all clients; any other for none."""
        if not self._apart:
            return self._load()
        with generators.noting_seeds() as seeded:
            app = self._load()
        self._seeded = {
            name: state for name, state in generators.get_states().items() if name in seeded
        }
        return app
