"""The strategy."""

import functools
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg, Result, Strategy

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.flower import SubclassWithoutChannel
from flower_aircomp.base.events.listeners import warn
from flower_aircomp.codes import Code
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.round_settings import SNR_DB, Preset, has_cell
from flower_aircomp.config.run_config import arguments_of_app
from flower_aircomp.plugin.messages import mark_as_plain
from flower_aircomp.plugin.server.checking import NO_CHECK, Check
from flower_aircomp.plugin.server.compat.inner import check_inner, hand_over, refuse_legacy
from flower_aircomp.plugin.server.coordinator import Coordinator, warn_of_idle_weigh
from flower_aircomp.plugin.server.nodes.exchange import fast_polling, with_connect_timeout
from flower_aircomp.plugin.server.nodes.replies import Weigh
from flower_aircomp.plugin.server.wrapper import Wrapper, has_own_start
from flower_aircomp.schemes.registry import NO_SCHEME, SCHEMES

log = logging.getLogger("flwr")


class AirCompStrategy(Wrapper):
    """Runs a strategy on the noisy sum of the clients' updates. The clients need `aircomp_mod`.

    Parameters
    ----------
    strategy : Strategy
        FedAvg, FedAvgM, FedAdam, FedYogi, FedAdagrad or FedProx, or a subclass. Its attributes
        and methods, and a `start` of its own, work through this one.
    code : str | Code
        A spec, `name` or `name:key=value,key=value`, or an object of an installed code.
    channel : str
        A spec, such as `awgn` or `rayleigh:antennas=4`.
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
        For a strategy that reads the replies' arrays itself: vouch that it needs only their
        weighted mean. `aircomp check` compares it with stock Flower.
    weigh : callable, optional
        From a client's metrics to its weight in the mean; 0 leaves it out of the round.
    **options
        The other settings of docs/settings.md, such as `scheme`, `compression`, `transceiver`,
        `cell`, `groups` and `privacy`. `schemes` defines schemes of your own.

    Notes
    -----
    The wrapped strategy gets the decoded weighted mean of the clients that transmitted:

        model + sum(w_k * (trained_k - model)) / sum(w_k) + error

    Error feedback and difference coding make up for the silent clients in ways of their own.

    Examples
    --------
    >>> strategy = AirCompStrategy(FedAvg(fraction_train=0.5), code="ldpc", snr_db=15, seed=1)
    >>> strategy.fraction_train
    0.5

    In a ServerApp, `strategy.start(grid, arrays, num_rounds=20)` then runs the rounds.
    """

    strategy: FedAvg
    checked_by: ClassVar[Check] = NO_CHECK

    def __init__(
        self,
        strategy: Strategy,
        *,
        code: str | Code = Preset("balanced"),
        channel: str = "awgn",
        snr_db: float = SNR_DB,
        bound: str | float = Preset("auto"),
        seed: int = 0,
        emulator: str | None = None,
        diagnostics: bool = False,
        mean_only: bool = False,
        weigh: Weigh | None = None,
        **options: Any,
    ) -> None:
        given = {
            "code": code,
            "channel": channel,
            "snr_db": snr_db,
            "bound": bound,
            "seed": seed,
            "emulator": emulator or "",
            "diagnostics": diagnostics,
            **options,
        }
        settings = AirSettings(**self.checked_by.settings(given))
        if not self.checked_by.as_stock:
            check_inner(strategy, mean_only, settings.groups)
        if not settings.has_channel:
            raise SettingError(
                "code='none' is stock Flower: use the strategy unwrapped, or let "
                "AirCompStrategy.from_run_config choose."
            )
        self.aircomp = Coordinator(settings, mean_only, weigh)
        super().__init__(strategy)

    @classmethod
    def from_run_config(
        cls,
        run_config: Mapping[str, Any],
        strategy: Strategy,
        *,
        mean_only: bool = False,
        weigh: Weigh | None = None,
    ) -> Strategy:
        """Wrap a strategy as the run config says.

        Parameters
        ----------
        run_config : mapping
            Flower's `context.run_config`. Its keys are the settings, with hyphens.
        strategy : Strategy
            The one to wrap.
        mean_only, weigh
            As for the class.

        Returns
        -------
        Strategy
            With `code="none"`, `strategy` itself.

        Examples
        --------
        >>> stock = FedAvg()
        >>> AirCompStrategy.from_run_config({"code": "analog"}, stock).strategy is stock
        True
        >>> AirCompStrategy.from_run_config({"code": "none"}, stock) is stock
        True
        """
        refuse_legacy(strategy, "AirCompStrategy")
        settings = AirSettings(**cls.checked_by.settings(arguments_of_app(run_config)))
        if not settings.has_channel:
            warn_of_idle_weigh(weigh)
            if cls is not AirCompStrategy:
                warn(SubclassWithoutChannel(cls.__name__))
            return strategy
        given: dict[str, Any] = settings.model_dump(exclude_unset=True)
        if has_cell(settings.cell):
            given.pop("snr_db", None)
        if settings.scheme not in (NO_SCHEME, *SCHEMES):
            given["schemes"] = {settings.scheme: {}}
        if weigh:
            given["weigh"] = weigh
        return cls(strategy, mean_only=mean_only, **given)

    def summary(self) -> None:
        """Log the settings."""
        settings = self.aircomp.settings
        log.info("\t├──> Over the air:")
        log.info("\t│\t├── Code: %s | bound: %s", settings.code, settings.bound)
        log.info("\t│\t└── Channel: %s at %g dB", settings.channel, settings.stages.snr_db)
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
        timeout = self.aircomp.settings.train_timeout if timeout is None else timeout
        self.aircomp.expect_rounds(num_rounds)
        # A subclass of ours may come here although the wrapped strategy has a loop of its own.
        has_a_loop = has_own_start(self.strategy)
        loop = functools.partial(self._lead, self.strategy.start) if has_a_loop else super().start

        def evaluate(number: int, arrays: ArrayRecord) -> MetricRecord | None:
            if evaluate_fn is None or self.aircomp.passes_over(number):
                return None
            return evaluate_fn(number, arrays)

        with self.aircomp.session():
            result: Result = loop(
                fast_polling(grid),
                initial_arrays,
                num_rounds,
                timeout,
                train_config,
                evaluate_config,
                evaluate if evaluate_fn else None,
            )
        result.arrays = result.arrays or initial_arrays
        self.checked_by.see("final", result.arrays)
        return result

    def _own_start(self, *arguments: Any, **keywords: Any) -> Any:
        with self.aircomp.session():
            result = super()._own_start(*arguments, **keywords)
        if isinstance(result, Result):
            self.checked_by.see("final", result.arrays)
        return result

    def close(self) -> None:
        """Free the slot and stop this strategy's own emulator. Exiting Python does so too."""
        self.aircomp.close()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Step 1: the wrapped strategy's messages, each with a request to the mod."""
        if self.aircomp.budget.has_ended_before(server_round):
            return []
        self.checked_by.begin_round(arrays)
        inner = self.strategy
        waiting = with_connect_timeout(grid, self.aircomp.settings.connect_timeout)
        messages = list(inner.configure_train(server_round, arrays, config, waiting))
        if self.checked_by.as_stock:
            mark_as_plain(messages)
        else:
            keys = inner.arrayrecord_key, inner.weighted_by_key
            self.aircomp.begin(server_round, arrays, messages, grid, *keys)
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Step 2: have the clients transmit, and hand the decoded sum to the wrapped strategy."""
        if self.aircomp.budget.has_ended_before(server_round):
            return None, None
        if self.checked_by.as_stock:
            arrays, metrics = self.strategy.aggregate_train(server_round, replies)
        else:
            arrays, metrics = self._aggregate_over_the_air(server_round, list(replies))
        self.checked_by.see("aggregated", arrays)
        return arrays, metrics

    def _aggregate_over_the_air(
        self, server_round: int, replies: list[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        errors = [reply for reply in replies if reply.has_error()]
        aggregate = functools.partial(hand_over, self.strategy, self.aircomp, errors)
        aggregated = self.aircomp.conclude(server_round, replies, aggregate)
        return (aggregated[0], MetricRecord(aggregated[1])) if aggregated else (None, None)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """The wrapped strategy's own."""
        if self.aircomp.passes_over(server_round):
            return []
        self.checked_by.see("evaluated", arrays)
        grid = with_connect_timeout(grid, self.aircomp.settings.connect_timeout)
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """The wrapped strategy's own."""
        if self.aircomp.passes_over(server_round):
            return None
        return self.strategy.aggregate_evaluate(server_round, replies)
