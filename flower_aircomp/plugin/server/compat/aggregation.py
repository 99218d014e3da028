"""Refusing an aggregation that needs more than the weighted mean of those heard."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from flwr.app import ArrayRecord

from flower_aircomp.base.errors import AirCompError
from flower_aircomp.plugin.server.compat.watch import Heard, Watch

Aggregated = tuple[ArrayRecord | None, dict[str, Any]]
"""What a strategy gives: its new model, if it has one, and its metrics."""

ONLY_THE_SUM = "individual updates, but only their sum arrives over the air"


class AggregationCheck:
    """Watches the one call in which a strategy aggregates a round's results.

    A round of one client needs no check: its mean is that client's own update.
    """

    def __init__(self, mean_only: bool) -> None:
        self.mean_only = mean_only
        self.is_users = False
        """Whether the aggregation has turned out to be the user's own code."""
        self._refusal = ""
        self._running = True

    def call(
        self, strategy: object, aggregate: Callable[[Watch], Aggregated], clients: Sequence[Heard]
    ) -> Aggregated:
        """Call `aggregate` once, on results that its watch hands out, and judge what it did."""
        self.raise_refusal()
        self._running = True
        name = type(strategy).__name__
        methods = (
            getattr(strategy, method, None) for method in ("aggregate_train", "aggregate_fit")
        )
        homes = [str(getattr(method, "__module__", "")) for method in methods if method]
        self.is_users = not all(home.startswith("flwr.") for home in homes)
        watch = Watch(clients)
        arrays, metrics = aggregate(watch)
        watch.release(arrays)
        if len(clients) > 1:
            self._judge(name, watch)
            watch.opened.clear()
            watch.changed = lambda: self._judge_late_reading(name, watch)
        return arrays, metrics

    def watch_loop(self, name: str, clients: Sequence[Heard]) -> Watch:
        """A watch for the results that an app's own loop gets. They are judged as it reads them."""
        self.is_users = True
        watch = Watch(clients)
        if len(clients) > 1:
            watch.changed = lambda: self._judge(name, watch)
        return watch

    def raise_refusal(self) -> None:
        """Raise an earlier refusal again. The app may have caught it in its own code."""
        if self._refusal:
            raise AirCompError(self._refusal)

    def close(self) -> None:
        """The run has ended, so results that the app kept can change its model no more."""
        self._running = False

    def _refuse(self, reason: str) -> NoReturn:
        self._refusal = reason
        raise AirCompError(reason)

    def _judge(self, name: str, watch: Watch) -> None:
        if not self._running:
            return
        if watch.fault:
            self._refuse(
                f"{name} {watch.fault}. That needs {ONLY_THE_SUM}. To choose the weights, pass "
                "weigh=, a function from a client's metrics to its weight, or to 0 to leave it "
                "out. It is asked before anyone transmits."
            )
        if watch.opened and not self.mean_only:
            self._refuse(
                f"{name} reads the arrays of single results, so it may need {ONLY_THE_SUM}. If it "
                "computes no more than their weighted mean, pass mean_only=True, and let "
                "`aircomp check` compare it with stock Flower."
            )

    def _judge_late_reading(self, name: str, watch: Watch) -> None:
        if self._running and (watch.fault or watch.opened):
            what = watch.fault or "keeps single results, and reads their arrays later"
            self._refuse(f"{name} {what}. That needs {ONLY_THE_SUM}.")
