"""The clients that were asked in a run, but failed or never counted."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from flower_aircomp.base.events.flower import AbsentClients, AllWeightsZero, FailedClients
from flower_aircomp.base.events.listeners import warn

NO_DATA = "its weight is 0, so it has no data. Use fewer clients, or a more even partition"
UNWANTED = "weigh gave it the weight 0"
BY_DESIGN = "the transceiver did not select it"


class Participation:
    """Is told of each round, and speaks at the end."""

    def __init__(self) -> None:
        self._counted: set[int] = set()
        self._reasons: dict[int, str] = {}
        self._failures: list[dict[int, str]] = []
        """For each round in which clients failed, the cause by node."""

    def note(self, counted: Iterable[int], reasons: Mapping[int, str]) -> None:
        """The nodes that a round took in, and why it left out the others."""
        counted = set(counted)
        failures = {
            node: reason
            for node, reason in reasons.items()
            if node not in counted and reason not in (NO_DATA, UNWANTED, BY_DESIGN)
        }
        if failures:
            self._failures.append(failures)
        self._counted.update(counted)
        self._reasons.update(reasons)

    def report(self, name_of: Callable[[int], str]) -> None:
        """Warn of the nodes that failed in some rounds, and of those that no round took in."""
        causes = [
            failures[min(failures.keys() & self._counted)]
            for failures in self._failures
            if failures.keys() & self._counted
        ]
        if causes:
            warn(FailedClients(len(causes), causes[0].rstrip(". ")))
        if not self._counted and set(self._reasons.values()) == {UNWANTED}:
            warn(AllWeightsZero())
        absent = defaultdict(list)
        for node in sorted(self._reasons.keys() - self._counted) if self._counted else ():
            if self._reasons[node] not in (BY_DESIGN, UNWANTED):  # the clients' table shows those
                absent[self._reasons[node]].append(name_of(node).removeprefix("client "))
        everyone = len(self._counted | self._reasons.keys())
        for reason, names in list(absent.items())[:5]:
            listed = ", ".join(names[:5])
            if len(names) > 5:
                listed += " and more"
            warn(AbsentClients(len(names), everyone, listed, reason.rstrip(". ")))
