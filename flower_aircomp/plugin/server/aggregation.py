"""Refusing an aggregation that needs more than the weighted mean of those heard."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from flwr.app import ArrayRecord

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.plugin.server.log import warn
from flower_aircomp.plugin.server.sandbox import in_sandbox, sandbox
from flower_aircomp.plugin.server.trial import Arrays, Attempt, try_made_up
from flower_aircomp.plugin.server.watch import Heard, Watch

Aggregated = tuple[ArrayRecord | None, dict[str, Any]]
Aggregate = Callable[[Sequence[Arrays], Watch], Aggregated]
"""Calls the app's strategy on results with these arrays, which the watch hands out."""

ONLY_THE_SUM = "individual updates, but only their sum arrives over the air"
_WEIGH = (
    "pass weigh=, a function from a client's metrics to its weight, or to 0 to leave it out. It is "
    "asked before anyone transmits."
)


class AggregationCheck:
    """Watches what a run's strategy does with the results, and tries what `mean_only` vouches for.

    A round of one client needs no check: its mean is that client's own update.
    """

    def __init__(self, mean_only: bool) -> None:
        self._mean_only, self._refusal, self._running = mean_only, "", True
        self._tried: dict[str, list[tuple[int, set[str]]]] = defaultdict(list)

    def call(
        self, strategy: object, aggregate: Aggregate, mean: Arrays, clients: Sequence[Heard]
    ) -> Aggregated:
        """The strategy's model and metrics, unless they would not be those of stock Flower."""
        self.raise_refusal()
        watch, name, self._running = Watch(clients), type(strategy).__name__, True
        arrays, metrics = aggregate([mean] * len(clients), watch)
        watch.release(arrays)

        def attempt(each: Sequence[Arrays]) -> tuple[Arrays | None, dict[str, Any]]:
            with sandbox(strategy):
                model, own = aggregate(each, Watch(clients))
                kept = {f"the attribute '{key}'": value for key, value in vars(strategy).items()}
                return model, kept | {f"the metric '{key}'": value for key, value in own.items()}

        def read_later() -> None:
            if watch.fault or watch.opened:
                what = watch.fault or "keeps single results, and reads their arrays later"
                self._refuse(f"{name} {what}. That needs {ONLY_THE_SUM}.")

        if clients[1:]:
            self._judge(name, watch, attempt, mean, arrays)
            watch.opened.clear()
            self._tell(watch, read_later)
        return arrays, metrics

    def watch_loop(
        self, name: str, attempt: Attempt, mean: Arrays, clients: Sequence[Heard]
    ) -> Watch:
        """For the results that an app's own loop gets. They are judged when it reads them."""
        watch = Watch(clients)
        if clients[1:]:
            self._tell(watch, lambda: self._judge(name, watch, attempt, mean, mean))
        return watch

    def raise_refusal(self) -> None:
        """The app may have caught one that was raised in its own code."""
        if self._refusal:
            raise AirCompError(self._refusal)

    def close(self) -> None:
        """The run has ended, so results that the app kept can change its model no more."""
        self._running = False

    def _tell(self, watch: Watch, judge: Callable[[], None]) -> None:
        watch.changed = lambda: judge() if self._running and not in_sandbox() else None

    def _refuse(self, reason: str) -> NoReturn:
        self._refusal = reason
        raise AirCompError(reason)

    def _judge(
        self, name: str, watch: Watch, attempt: Attempt, mean: Arrays, model: Arrays | None
    ) -> None:
        if watch.fault:
            self._refuse(
                f"{name} {watch.fault}. That needs {ONLY_THE_SUM}. To choose the weights, {_WEIGH}"
            )
        if watch.opened and not self._mean_only:
            self._refuse(
                f"{name} reads the arrays of single results, so it may need {ONLY_THE_SUM}. If it "
                "computes no more than their weighted mean, pass mean_only=True, which tries that "
                "on made-up results."
            )
        if not watch.opened or model is None or not self._is_new(name, watch):
            return
        verdict = try_made_up(attempt, mean, [one.weight for one in watch.clients], model)
        if verdict.wrong:
            self._refuse(
                f"mean_only=True does not hold for {name}: made-up results with the same weighted "
                f"mean gave it different models. So it needs {ONLY_THE_SUM}. If it takes a mean "
                f"with weights of its own, {_WEIGH}"
            )
        if verdict.doubt:
            warn(
                f"mean_only=True could not be checked for {name}: on made-up results, "
                f"{verdict.doubt}."
            )
        if verdict.traces:
            warn(
                f"In {name}, {' and '.join(verdict.traces[:3])} should depend on single updates, "
                "but every result holds the mean. So that is not what stock Flower would give."
            )

    def _is_new(self, name: str, watch: Watch) -> bool:
        """A trial says nothing of more clients, or of a metric in which its clients were alike."""
        first, *others = clients = watch.clients
        unlike = {k for one in others for k, v in one.metrics.items() if first.metrics.get(k) != v}
        unlike |= {"read"} if len(watch.opened) < len(clients) else set()
        if any(len(clients) <= count and unlike <= keys for count, keys in self._tried[name]):
            return False
        self._tried[name].append((len(clients), unlike))
        return True
