"""The clients that were asked in a run, but never counted."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from flower_aircomp.base.events.flower import AbsentClients, AllWeightsZero
from flower_aircomp.base.events.listeners import warn

NO_DATA = "its weight is 0, so it has no data. Use fewer clients, or a more even partition"
UNWANTED = "weigh gave it the weight 0"
BY_DESIGN = "the transceiver did not select it"


class Participation:
    """Is told of each round, and speaks at the end."""

    def __init__(self) -> None:
        self._counted: set[int] = set()
        self._reasons: dict[int, str] = {}

    def note(self, counted: Iterable[int], reasons: Mapping[int, str]) -> None:
        """The nodes that a round took in, and why it left out the others."""
        self._counted.update(counted)
        self._reasons.update(reasons)

    def report(self, name_of: Callable[[int], str]) -> None:
        """Warn of the nodes that no round took in because they failed or have no data."""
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
