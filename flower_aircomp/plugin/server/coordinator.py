"""The server's side of a run, under both of Flower's APIs."""

import contextlib
import logging
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from flwr.app import Array, Message, MessageType
from flwr.serverapp import Grid

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.events.flower import LostReference, TooFewGroups, WeighWithoutChannel
from flower_aircomp.base.events.listeners import warn
from flower_aircomp.base.user_code import plain
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.messages import Request, TransmitterSpec
from flower_aircomp.plugin.server.compat import robust
from flower_aircomp.plugin.server.compat.aggregation import (
    Aggregated,
    AggregationCheck,
)
from flower_aircomp.plugin.server.nodes.asked import Asked
from flower_aircomp.plugin.server.nodes.clients import NodeClients
from flower_aircomp.plugin.server.nodes.exchange import extend_ttl
from flower_aircomp.plugin.server.nodes.medium import EmulatorLink
from flower_aircomp.plugin.server.nodes.names import name_of
from flower_aircomp.plugin.server.nodes.outcome import Outcome, turned_negative, with_dtypes_kept
from flower_aircomp.plugin.server.nodes.replies import Weigh
from flower_aircomp.plugin.server.nodes.training_grid import GridClients, is_training_grid
from flower_aircomp.plugin.server.participation import BY_DESIGN, NO_DATA, UNWANTED, Participation
from flower_aircomp.plugin.server.warnings import warn_of_replies, warn_of_variances
from flower_aircomp.uplink.feedback.references import LOST_REFERENCE
from flower_aircomp.uplink.feedback.revision import has_lost_weight
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.observers.client_table import client_table, share_table
from flower_aircomp.uplink.observers.diagnostics import diagnostics
from flower_aircomp.uplink.observers.sample_view import SampleView, View
from flower_aircomp.uplink.observers.warnings import Warnings, listed
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.round import play_round
from flower_aircomp.uplink.sharing import announce
from flower_aircomp.uplink.state import State

log = logging.getLogger("flwr")

_SPENT = ("uses", "energy", "next_uses", "last_round")
HandOver = Callable[[Asked, Outcome], Aggregated]
"""Lets the app's strategy turn the mean of the replies into its new model and its metrics."""


class Coordinator:
    """Plays rounds over the air: `begin` one with its messages, and `conclude` it with replies."""

    def __init__(self, settings: AirSettings, mean_only: bool, weigh: Weigh | None) -> None:
        if not (weigh is None or callable(weigh)):
            raise SettingError(f"weigh={weigh!r} should be a function of a client's metrics.")
        self.settings = settings
        self.uplink = Uplink(settings)
        self.state = State()
        self.budget = settings.budget()
        self._rounds: int | None = None
        self.check = AggregationCheck(mean_only)
        self.view: View | None = None
        """Of the last round that was decoded."""
        self.clients = client_table(0, (), RoundResult())
        self.shares = share_table(0, (), RoundResult())
        """Both are of the last round that was concluded."""
        self._weigh = weigh
        self._link = EmulatorLink(settings.emulator, settings.connect_timeout)
        self._warnings = Warnings(settings, warn)
        self._participation = Participation()
        self._client_of: dict[int, int] = {}
        """Each node's client, as it was last reported."""
        self._last_invited: dict[int, int] = {}
        """By client, the last round whose divisor had the client's weight, if clients carry."""
        self._skipped = 0
        """Rounds lost to faults since the last one that counted."""
        self._last_fault = ""
        self._turned_negative: list[str] = []
        """The last tensors whose mean had values below zero although no reply had any."""
        self._asked: Asked | None = None
        self._grid: Any = None
        self._run = secrets.token_hex(8)

    def expect_rounds(self, rounds: int) -> None:
        """Learn how many rounds the run has, over which a budget of privacy is spread."""
        self._rounds = rounds
        self.uplink.scaling.expect_rounds(rounds)

    def passes_over(self, number: int) -> bool:
        """Whether a round is not even evaluated, since the budget has ended the run.

        A loop that is not ours goes on through its rounds. Its final one is evaluated, since some
        apps evaluate no other.
        """
        return self.budget.has_ended_before(number) and number != self._rounds

    def save(self) -> dict[str, Any]:
        """Return the server's part of what later rounds depend on, for JSON."""
        return {
            **self.state.model_dump(exclude={"stages"}),
            "keys": self._client_of,
            "last_invited": self._last_invited,
            "skipped": self._skipped,
            "budget": {key: getattr(self.budget, key) for key in _SPENT},
            "stages": plain.to_json(self.state.stages),
            "run": self._run,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from what `save` gave, in this release or an earlier one."""
        stages = plain.from_json(saved["stages"]) if "stages" in saved else {}
        self.state = State.model_validate({**saved, "stages": stages})
        self._client_of = {int(node): client for node, client in saved.get("keys", {}).items()}
        self._last_invited = {
            int(client): last for client, last in saved.get("last_invited", {}).items()
        }
        self._skipped = saved.get("skipped", 0)
        self.budget = replace(self.budget, **saved.get("budget", {}))
        self._run = saved.get("run", self._run)
        counted = self.state.last_used
        self._participation.note(
            (node for node, client in self._client_of.items() if client in counted), {}
        )

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        """Around all rounds of a run."""
        with contextlib.closing(self):
            self._link.connect()
            yield
        self.check.raise_refusal()
        self._participation.report(lambda node: name_of(node, self._grid, self._client_of))
        if self._skipped and not self.state.last_used:
            raise AirCompError(f"Every round was skipped. {self._last_fault}")

    def close(self) -> None:
        """Free the slot, and stop an emulator of our own."""
        if self._asked:
            self._asked.release()
        self._asked = None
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
        settings = self.settings
        if self._asked and self._asked.messages:
            self._asked.release()
            self._count_fault(
                "A wrapper around AirCompStrategy did not pass the replies on. Flower's clipping "
                "wrappers drop a round in which any client fails; see the clients' logs."
            )
        self._grid = grid
        _check_messages(messages)
        extend_ttl(messages, settings.train_timeout)
        nodes = set(grid.get_node_ids())
        self._warnings.begin_round(len(nodes), log.info)
        self._forget_departed(nodes)
        if number <= self.state.round:
            self._run = secrets.token_hex(8)
            self.budget = settings.budget()
            self._warnings.of_a_repeated_round(number)
        model = views(arrays)
        self.state = self.state.before_round(number).having_seen(model, are_a_model=True)
        spared = self.state.bypassed_statistics(model, settings.bypass_patterns)
        expected = self.state.layout or Layout.of(
            model, settings.bypass_patterns, spared, list(model)
        )
        self.state, announcement = announce(self.uplink, self.state, expected)
        request = Request(
            run=self._run,
            round=number,
            transmitter=TransmitterSpec.of(self.uplink.transmitter),
            arrays_key=arrays_key,
            weight_key=weight_key,
            subtract=settings.reply == "model",
            gradient_ratio=self._gradient_ratio(number),
            bypass=settings.bypass_patterns,
            names=list(model),
            spared=spared,
            shared=announcement.shared.to_json(),
            noise_seed=announcement.noise_seed,
            hold_seconds=settings.train_timeout + 4 * settings.transmit_timeout,
        )
        if is_training_grid(grid):
            if settings.difference_coding and not self.state.references.marks:
                grid.carries.clear()
            self._asked = GridClients(
                request, model, messages, grid, self._client_of, self.uplink.transmitter
            )
            return
        self._link.connect()
        self._asked = clients = NodeClients(
            request,
            model,
            messages,
            grid,
            self._client_of,
            settings,
            self.uplink,
            self.state,
            self._link,
            self._weigh,
        )
        clients.add_requests(diagnostics(settings, clients.exact_mean), self._last_invited)

    def _gradient_ratio(self, number: int) -> float:
        """Return how small a reply must be to be refused as a gradient; see `Request`.

        Round 1 shows whether the aggregation is the user's own, which may step along gradients.
        Its model is often zeros, which tell nothing, so round 2 then takes the closer look.
        """
        if "reply" in self.settings.model_fields_set:
            return 0
        return 1 if number == 2 and self.check.is_users else 0.5

    def _forget_departed(self, nodes: set[int]) -> None:
        """Start difference coding again if a client whose reference is in the sum has left."""
        present = {client for node, client in self._client_of.items() if node in nodes}
        departed = set(self._client_of.values()) - present
        if has_lost_weight(self.state.references, dict.fromkeys(departed, 0.0)):
            self.state = self.state.without_references()

    def conclude(
        self, number: int, replies: Iterable[Message], hand_over: HandOver
    ) -> Aggregated | None:
        """Step 2: play the round, and hand the mean over. None if nobody was asked."""
        asked = self._asked
        self._asked = None
        if asked is None or asked.number != number:
            raise AirCompError(f"configure_train was not called for round {number}.")
        sample = SampleView()
        observers = [*diagnostics(self.settings, asked.exact_mean), sample, self._warnings]
        try:
            clients = asked.collect(replies)
            state, result = play_round(
                self.uplink, self.state, clients, asked.medium, observers, asked.ahead
            )
        finally:
            asked.release()
        if not self.budget.pay(number, result.metrics):
            log.info("Round %d would exceed max-channel-uses, so it is not played.", number)
            return None, {"aircomp-skipped": 1}
        # The round's costs are spent, but its updates count only once the model has taken them in.
        self.state = state.model_copy(update={"last_used": self.state.last_used})
        self._check_references(asked)
        if self.settings.carries:
            for invited in (clients.offers.weights, *(slot.invited for slot in result.slots)):
                self._last_invited |= dict.fromkeys(invited, number)
        if not asked.messages:
            return None
        outcome = Outcome.of(result, asked)
        self._note_clients(asked, result, outcome)
        if not outcome.groups:
            self._skip(asked, result, outcome)
            return None, result.metrics

        warn_of_replies(self._warnings, asked.layout, outcome.counted)
        self._turned_negative = turned_negative(asked, outcome) or self._turned_negative
        arrays, metrics = hand_over(asked, outcome)
        self.view = sample.view
        self._skipped = 0
        if arrays is None:
            return None, metrics | result.metrics | {"aircomp-skipped": 1}
        self.state = self.state.model_copy(update={"last_used": state.last_used})
        arrays = with_dtypes_kept(arrays, asked.model, asked.layout)
        warn_of_variances(self._warnings, asked.layout, arrays, state.statistics)
        return arrays, metrics | result.metrics

    def _check_references(self, asked: Asked) -> None:
        """The server never sees a single reference, so it cannot take a lost one out of its sum."""
        if any(LOST_REFERENCE in reason for reason in asked.faults.reasons.values()):
            self.state = self.state.without_references()
            warn(LostReference(asked.number))

    def _note_clients(self, asked: Asked, result: RoundResult, outcome: Outcome) -> None:
        """Keep each client's row of this round, and why it did not count if it did not."""
        asked_clients = sorted(
            {self._client_of[node] for node in asked.messages if node in self._client_of}
        )
        self.clients = client_table(
            asked.number, asked_clients, result, self.uplink.scaling.tells_energy
        )
        self.shares = share_table(asked.number, asked_clients, result)
        reasons = {
            node: BY_DESIGN if self.state.weights.get(self._client_of.get(node, -1)) else NO_DATA
            for node in asked.messages
        }
        reasons |= dict.fromkeys(outcome.unwanted, UNWANTED)
        reasons |= asked.faults.reasons
        self._participation.note((member.node for member in outcome.heard), reasons)

    def warn_of_few_groups(self, strategy: object, count: int) -> None:
        """Warn if a robust strategy is about to aggregate too few groups."""
        needed = robust.groups_needed(strategy)
        if count < needed:
            self._warnings.once(
                TooFewGroups(type(strategy).__name__, needed, count),
            )

    def _skip(self, asked: Asked, result: RoundResult, outcome: Outcome) -> None:
        if result.discarded:
            log.info("Round %d had a failed block, and is discarded.", asked.number)
            self._skipped = 0
            return
        min_heard = self.settings.min_heard
        heard = len(result.heard)
        silent = len(result.silenced)
        log.warning(
            "Round %d is skipped and the model is unchanged: %d heard, %d silent, min-heard=%d.",
            asked.number,
            heard,
            silent,
            min_heard,
        )
        # A deep fade alone is no fault, nor is the app's own choice.
        if heard + silent + len(outcome.unwanted) < min_heard:
            self._count_fault(
                f"Fewer than min-heard={min_heard} were heard. {asked.faults.summary()}"
                f"{self.likely_cause}"
            )

    @property
    def likely_cause(self) -> str:
        """A further sentence for the error of a run whose clients fail or whose model diverges."""
        if not self._turned_negative:
            return ""
        return (
            f" The channel's noise has made values of {listed(self._turned_negative)} negative, "
            "although they were not negative in any reply. If they must not be, as a variance or "
            "Adam's second moment, name them in bypass."
        )

    def _count_fault(self, reason: str) -> None:
        self._skipped += 1
        self._last_fault = reason
        if self._skipped >= self.settings.max_skipped:
            raise AirCompError(f"{self._skipped} rounds in a row were skipped. {reason}")


def warn_of_idle_weigh(weigh: Weigh | None) -> None:
    """For a run with no channel."""
    if weigh:
        warn(WeighWithoutChannel())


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
