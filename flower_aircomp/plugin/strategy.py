"""The strategy."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Result, Strategy

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.channels.models import make_channel
from flower_aircomp.codes import Code, make_code
from flower_aircomp.plugin.antenna import Antenna
from flower_aircomp.plugin.inner import check_inner, hand_over, impatient, with_dtypes_of
from flower_aircomp.plugin.layout import Layout
from flower_aircomp.plugin.messages import RECORD, Request
from flower_aircomp.plugin.ranges import Memory
from flower_aircomp.plugin.round import Outcome, Round
from flower_aircomp.plugin.settings import NO_CODE, AirSettings
from flower_aircomp.plugin.uplink import View

log = logging.getLogger("flwr")


class AirCompStrategy(Strategy):
    """Runs a strategy on the noisy sum of the clients' updates. The clients need `aircomp_mod`.

    Parameters
    ----------
    strategy : Strategy
        FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad or FedProx.
    code : str | Code
        A spec, `name` or `name:key=value,key=value`, or an object of an installed code.
    channel : str
        A spec: `awgn`, `rayleigh` or `rician`, with options.
    snr_db : float
        Each client's P_X/P_N for one real channel use, with P_X = 1. `inf` turns the noise off.
    bound : str | float
        "auto" for each tensor's exact range, "previous" for that of the round before, or the
        paper's fixed g_b, at which updates are clipped.
    seed : int
        Fixes the rounding, the dithers, the gains and the noise.
    emulator : str | None
        `host:port`. By default that in AIRCOMP_EMULATOR, or else one that this strategy starts.
    diagnostics : bool
        Also fetch the ideal sum, to measure errors. The model never depends on it.
    mean_only : bool
        Vouch that your own subclass of FedAvg needs only the weighted mean of the replies.
    **options
        `error_feedback`, `bypass`, `min_heard`, `max_skipped`, `connect_timeout`, `train_timeout`
        and `transmit_timeout`; see docs/settings.md.
    """

    def __init__(
        self,
        strategy: Strategy,
        *,
        code: str | Code = "balanced",
        channel: str = "awgn",
        snr_db: float = 25.0,
        bound: str | float = "auto",
        seed: int = 0,
        emulator: str | None = None,
        diagnostics: bool = False,
        mean_only: bool = False,
        **options: Any,
    ) -> None:
        self.strategy = check_inner(strategy, mean_only)
        self._settings = AirSettings(
            code=_spec_of(code),
            channel=channel,
            snr_db=snr_db,
            bound=bound,
            seed=seed,
            emulator=emulator or "",
            diagnostics=diagnostics,
            **options,
        )
        if self._settings.code == NO_CODE:
            raise SettingError(
                "code='none' is stock Flower: use the strategy unwrapped, or let "
                "AirCompStrategy.from_run_config choose."
            )
        self._antenna = Antenna(self._settings.emulator, self._settings.connect_timeout)
        self._memory = Memory()
        self._round: Round | None = None
        self._view: View | None = None
        self._last_fault = ""

    @classmethod
    def from_run_config(
        cls, run_config: Mapping[str, Any], strategy: Strategy, *, mean_only: bool = False
    ) -> Strategy:
        """Wrap `strategy` as the run config says. With `code="none"` it is returned as it is."""
        settings = AirSettings.from_config(run_config)
        if settings.code == NO_CODE:
            return strategy
        return cls(strategy, mean_only=mean_only, **settings.model_dump())

    def summary(self) -> None:
        """Log the settings."""
        settings = self._settings
        log.info("\t├──> Over the air:")
        log.info("\t│\t├── Code: %s | bound: %s", settings.code, settings.bound)
        log.info("\t│\t└── Channel: %s at %g dB", settings.channel, settings.snr_db)
        self.strategy.summary()

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord,
        num_rounds: int = 3,
        timeout: float | None = None,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Callable[[int, ArrayRecord], MetricRecord | None] | None = None,
    ) -> Result:
        """Run as `Strategy.start` does, then `close`. `timeout` defaults to `train_timeout`."""
        timeout = self._settings.train_timeout if timeout is None else timeout
        with self._session():
            result = super().start(
                grid,
                initial_arrays,
                num_rounds,
                timeout,
                train_config,
                evaluate_config,
                evaluate_fn,
            )
        result.arrays = result.arrays or initial_arrays
        return result

    @contextlib.contextmanager
    def _session(self) -> Iterator[None]:
        """Around all rounds of a run."""
        with contextlib.closing(self):
            self._antenna.receiver()
            yield
        if self._memory.skipped and not self._memory.last_used:
            raise AirCompError(f"Every round was skipped. {self._last_fault}")

    def close(self) -> None:
        """Free the slot and stop this strategy's own emulator. Exiting Python does so too."""
        if self._round:
            self._round.release()
        self._round = None
        self._antenna.close()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Step 1: the wrapped strategy's messages, each with a request to the mod."""
        settings, inner = self._settings, self.strategy
        if self._round and self._round.asked:
            self._round.release()
            self._count_fault(
                "A wrapper around AirCompStrategy did not pass the replies on. Flower's clipping "
                "wrappers drop a round in which any client fails; see the clients' logs."
            )
        receiver = self._antenna.receiver()
        messages = list(
            inner.configure_train(
                server_round, arrays, config, impatient(grid, settings.connect_timeout)
            )
        )
        layout = Layout(arrays, settings.bypass)
        self._round = Round(server_round, grid, receiver, settings, self._memory, layout, messages)
        orders = self._round.early_orders() if messages else {}
        for message in messages:
            node = message.metadata.dst_node_id
            request = Request(
                round=server_round,
                code=settings.code,
                arrays_key=inner.arrayrecord_key,
                weight_key=inner.weighted_by_key,
                bypass=settings.bypass,
                error_feedback=settings.error_feedback,
                last_used=self._memory.last_used.get(self._memory.keys.get(node, -1), 0),
                order=orders.get(node),
            )
            # FedAvg's messages share one RecordDict, and a ticket is for one client.
            message.content = RecordDict({**message.content, RECORD: request.to_record()})
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Step 2: have the clients transmit, and hand the decoded sum to the wrapped strategy."""
        current, self._round = self._round, None
        if current is None or current.number != server_round:
            raise AirCompError(f"configure_train was not called for round {server_round}.")
        if not current.asked:
            return None, None
        outcome = current.conclude(replies)
        metrics = self._metrics(outcome)
        if outcome.mean is None:
            self._skip(current, outcome)
            return None, metrics

        self._view, self._memory.skipped = outcome.view, 0
        self._memory.last_used.update({member.key: server_round for member in outcome.heard})
        arrays, own = hand_over(
            self.strategy,
            server_round,
            current.asked[outcome.heard[0].node],
            outcome.mean,
            sum(member.weight for member in outcome.heard),
            outcome.contents,
        )
        arrays = None if arrays is None else with_dtypes_of(current.layout.model, arrays)
        return arrays, MetricRecord({**(own or {}), **metrics})

    def _metrics(self, outcome: Outcome) -> MetricRecord:
        channel = make_channel(self._settings.channel)
        return MetricRecord(
            {
                "aircomp-heard": len(outcome.heard),
                "aircomp-silenced": outcome.silenced,
                "aircomp-skipped": int(outcome.mean is None),
                "aircomp-channel-uses": 0,
                "aircomp-effective-snr-db": channel.effective_snr_db(self._settings.snr_db),
                **outcome.metrics,
            }
        )

    def _skip(self, current: Round, outcome: Outcome) -> None:
        settings, heard = self._settings, len(outcome.heard)
        log.warning(
            "Round %d is skipped and the model is unchanged: %d heard, %d silent, min-heard=%d.",
            *(current.number, heard, outcome.silenced, settings.min_heard),
        )
        if heard + outcome.silenced < settings.min_heard:  # a deep fade alone is no fault
            reason = current.faults.summary()
            self._count_fault(f"Fewer than min-heard={settings.min_heard} were heard. {reason}")

    def _count_fault(self, reason: str) -> None:
        self._memory.skipped += 1
        self._last_fault = reason
        if self._memory.skipped >= self._settings.max_skipped:
            raise AirCompError(f"{self._memory.skipped} rounds in a row were skipped. {reason}")

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """The wrapped strategy's own."""
        grid = impatient(grid, self._settings.connect_timeout)
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """The wrapped strategy's own."""
        return self.strategy.aggregate_evaluate(server_round, replies)


def _spec_of(code: str | Code) -> str:
    if not isinstance(code, Code):
        return code
    if make_code(code.spec) != code:
        raise SettingError(
            f"Clients build their code from its spec, and '{code.spec}' builds another one than "
            f"this {type(code).__name__}. Register it under its own name; see docs/extending.md."
        )
    return code.spec
