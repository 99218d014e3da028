"""The server's side of a run, under both of Flower's APIs."""

import contextlib
import logging
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from flwr.app import Array, ArrayRecord, Message, MessageType, RecordDict
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.user_code import plain
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.messages import RECORD, Request
from flower_aircomp.plugin.server.compat import robust
from flower_aircomp.plugin.server.compat.aggregation import (
    ON_YOUR_WORD,
    Aggregated,
    AggregationCheck,
)
from flower_aircomp.plugin.server.log import warn
from flower_aircomp.plugin.server.nodes.clients import Round
from flower_aircomp.plugin.server.nodes.exchange import extend_ttl
from flower_aircomp.plugin.server.nodes.hosted import AnyRound, Host, HostedRound
from flower_aircomp.plugin.server.nodes.medium import EmulatorLink
from flower_aircomp.plugin.server.nodes.names import name_of
from flower_aircomp.plugin.server.nodes.outcome import Outcome, with_dtypes_kept
from flower_aircomp.plugin.server.nodes.replies import Weigh
from flower_aircomp.plugin.server.participation import NO_DATA, SILENT, UNWANTED, Participation
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.plugin.server.warnings import warn_of_replies, warn_of_variances
from flower_aircomp.uplink.engine import Engine
from flower_aircomp.uplink.observers.client_table import client_table
from flower_aircomp.uplink.receiver.slot import View
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.state import State

log = logging.getLogger("flwr")

HandOver = Callable[[AnyRound, Outcome], Aggregated]
"""Lets the app's strategy turn the mean of the replies into its new model and its metrics."""


class Coordinator:
    """Plays rounds over the air: `begin` one with its messages, and `conclude` it with replies."""

    def __init__(self, settings: AirSettings, mean_only: bool, weigh: Weigh | None) -> None:
        if not (weigh is None or callable(weigh)):
            raise SettingError(f"weigh={weigh!r} should be a function of a client's metrics.")
        self.settings, self.check, self._weigh = settings, AggregationCheck(mean_only), weigh
        self.view: View | None = None
        """Of the last round that was decoded."""
        self.clients = client_table(0, (), RoundResult())
        """Of the last round that was concluded."""
        self._link = EmulatorLink(settings.emulator, settings.connect_timeout)
        self._engine, self._participation = Engine(settings, warn), Participation()
        self._keys: dict[int, int] = {}
        """By node id, as last reported. A client that is assigned another key does not transmit."""
        self._skipped = 0
        """Rounds lost to faults since the last one that counted."""
        self._round: AnyRound | None = None
        self._grid: Any = None
        self._run, self._last_fault = secrets.token_hex(8), ""

    def save(self) -> dict[str, Any]:
        """All that later rounds depend on, for JSON."""
        state = self._engine.state
        own = {"keys": self._keys, "skipped": self._skipped, "stages": plain.to_json(state.stages)}
        return state.model_dump(exclude={"stages"}) | own

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from what `save` gave, in this release or an earlier one."""
        stages = plain.from_json(saved["stages"]) if "stages" in saved else {}
        self._engine.state = State.model_validate({**saved, "stages": stages})
        self._keys = {int(node): key for node, key in saved.get("keys", {}).items()}
        self._skipped = saved.get("skipped", 0)
        counted = self._engine.state.last_used
        self._participation.note((node for node, key in self._keys.items() if key in counted), {})

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        """Around all rounds of a run."""
        with contextlib.closing(self):
            self._link.connect()
            yield
        self.check.raise_refusal()
        self._participation.report(lambda node: name_of(node, self._grid, self._keys))
        if self._skipped and not self._engine.state.last_used:
            raise AirCompError(f"Every round was skipped. {self._last_fault}")

    def close(self) -> None:
        """Free the slot, and stop an emulator of our own."""
        if self._round:
            self._round.release()
        self._round = None
        self.check.close()
        self._link.close()

    def begin(
        self,
        number: int,
        arrays: Mapping[str, Array],
        messages: Sequence[Message],
        grid: Grid,
        arrays_key: str,
        weight_key: str,
    ) -> None:
        """Step 1: add a request to the mod to each of the app's train messages."""
        settings, engine, model = self.settings, self._engine, views(arrays)
        if self._round and self._round.asked:
            self._round.release()
            self._count_fault(
                "A wrapper around AirCompStrategy did not pass the replies on. Flower's clipping "
                "wrappers drop a round in which any client fails; see the clients' logs."
            )
        self._grid = grid
        _check_messages(messages)
        extend_ttl(messages, settings.train_timeout)
        if number <= engine.state.round:
            self._run = secrets.token_hex(8)
        engine.warnings.of_the_radio(len(list(grid.get_node_ids())), log.info)
        if self.check.mean_only:
            engine.warnings.once("mean_only", ON_YOUR_WORD)
        engine.begin(number)
        request = Request(
            run=self._run,
            round=number,
            seed=settings.seed,
            code=settings.code,
            compression=settings.compression,
            arrays_key=arrays_key,
            weight_key=weight_key,
            subtract=settings.reply == "model",
            bypass=settings.bypass,
            names=list(model),
            spared=engine.spared(model, are_a_model=True),
            wanted=settings.sender,
            last_used=0,
            hold_seconds=settings.train_timeout + 4 * settings.transmit_timeout,
        )
        if isinstance(grid, Host):
            self._round = HostedRound(
                request, model, messages, grid, settings.min_heard, engine, self._keys
            )
            return
        self._link.connect()
        self._round = Round(
            request, model, messages, grid, self._link, settings, engine, self._keys, self._weigh
        )
        orders = self._round.early_orders() if messages else {}
        for message in messages:
            node = message.metadata.dst_node_id
            last_used = engine.state.last_used.get(self._keys.get(node, -1), 0)
            own = request.model_copy(update={"last_used": last_used, "order": orders.get(node)})
            # FedAvg's messages share one RecordDict, and a ticket is for one client.
            message.content = RecordDict({**message.content, RECORD: own.to_record()})

    def conclude(
        self, number: int, replies: Iterable[Message], hand_over: HandOver
    ) -> Aggregated | None:
        """Step 2: have the clients transmit, and hand the mean over. None if nobody was asked."""
        current, self._round = self._round, None
        if current is None or current.number != number:
            raise AirCompError(f"configure_train was not called for round {number}.")
        if not current.asked:
            return None
        outcome = current.conclude(replies)
        keys = sorted({self._keys[node] for node in current.asked if node in self._keys})
        self.clients = client_table(number, keys, outcome.result, self.settings.tells_energy)
        weights = {
            node: self._engine.state.weights.get(self._keys.get(node, -1)) for node in current.asked
        }
        silent = SILENT + self.settings.stages.transceiver.advice_if_silent
        reasons = {node: silent if weight else NO_DATA for node, weight in weights.items()}
        reasons |= dict.fromkeys(outcome.unwanted, UNWANTED)
        self._participation.note(
            (member.node for member in outcome.heard), reasons | current.faults.reasons
        )
        arrays: ArrayRecord | None = None
        own: dict[str, Any] = {}
        if not outcome.groups:
            self._skip(current, outcome)
        else:
            warn_of_replies(self._engine, current.layout, outcome.counted)
            arrays, own = hand_over(current, outcome)
            self.view = next((one.view() for one in outcome.result.decoded if one.view), None)
            self._skipped = 0
        if arrays is not None:
            self._engine.count([member.key for member in outcome.heard])
            arrays = with_dtypes_kept(arrays, current.model, current.layout)
            warn_of_variances(self._engine, current.layout, arrays)
        return arrays, own | self._engine.metrics(outcome.result, outcome.silenced, arrays is None)

    def warn_of_few_groups(self, strategy: object, count: int) -> None:
        """A robust strategy is about to aggregate so many."""
        if count < (needed := robust.groups_needed(strategy)):
            self._engine.warnings.once(
                "groups",
                f"{type(strategy).__name__} needs {needed} results to leave a bad one out, but "
                f"{count} groups were heard. Raise groups.",
            )

    def _skip(self, current: AnyRound, outcome: Outcome) -> None:
        settings, heard = self.settings, len(outcome.heard)
        log.warning(
            "Round %d is skipped and the model is unchanged: %d heard, %d silent, min-heard=%d.",
            *(current.number, heard, outcome.silenced, settings.min_heard),
        )
        # A deep fade alone is no fault, nor is the app's own choice.
        if heard + outcome.silenced + len(outcome.unwanted) < settings.min_heard:
            reason = current.faults.summary()
            self._count_fault(f"Fewer than min-heard={settings.min_heard} were heard. {reason}")

    def _count_fault(self, reason: str) -> None:
        self._skipped += 1
        self._last_fault = reason
        if self._skipped >= self.settings.max_skipped:
            raise AirCompError(f"{self._skipped} rounds in a row were skipped. {reason}")


def warn_of_idle_weigh(weigh: Weigh | None) -> None:
    """For a run with no channel."""
    if weigh:
        warn(
            "With code=none the strategy runs as in stock Flower, and weigh is not asked. This run "
            "is a baseline for those over the air only if the strategy weights alike by itself."
        )


def _check_messages(messages: Sequence[Message]) -> None:
    if len({message.metadata.dst_node_id for message in messages}) < len(messages):
        raise AirCompError(
            "The strategy sends a node several train messages in one round, but a client can "
            "transmit only once in it."
        )
    for kind in {message.metadata.message_type for message in messages}:
        if kind.partition(".")[0] != MessageType.TRAIN:
            raise AirCompError(
                f"configure_train made a message of type '{kind}'. Only those of type 'train', or "
                "'train.NAME', go over the air."
            )
