"""What the server remembers from round to round."""

from collections.abc import Mapping, Sequence

from pydantic import BaseModel

from flower_aircomp.plugin.server.replies import Trained
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.ranges import Ranges, Scale
from flower_aircomp.uplink.settings import WaySettings


def ranges_of(replies: Sequence[Trained]) -> Ranges:
    """The ranges that hold all these clients' updates."""
    return Ranges.of([r.report.sizes for r in replies], [r.member.weight for r in replies])


class Memory(BaseModel):
    """All that a checkpoint saves of the server's side."""

    layout: Layout | None = None
    """Of the last replies."""
    ranges: Ranges | None = None
    statistics: dict[str, str] = {}
    """By each tensor that was looked at, the running statistic that it is, or ""."""
    keys: dict[int, int] = {}
    """By node id, as last reported. A client that is assigned another key does not transmit."""
    weights: dict[int, float] = {}
    """By key, as last reported."""
    last_used: dict[int, int] = {}
    """By key, the last round whose model took in the client's update."""
    skipped: int = 0
    """Rounds lost to faults since the last one that counted."""

    def knows(self, weights: Mapping[int, float]) -> bool:
        """Whether the clients of these keys have all reported these weights before."""
        return all(self.weights.get(key) == weight for key, weight in weights.items())

    def scale_ahead(
        self, settings: WaySettings, layout: Layout, speakers: Mapping[int, float]
    ) -> Scale | None:
        """The scale, if it can be fixed without a look at this round's updates."""
        bound, ranges = settings.bound, self.ranges
        parts = len(sent_starts(settings.way.compression, layout.starts)) - 1
        if not isinstance(bound, str):
            return Scale.fixed(bound, parts, list(speakers.values()))
        if bound != "previous" or not ranges or len(ranges.peaks) != parts:
            return None
        alike = (self.layout or layout).digest == layout.digest
        return Scale(ranges.levels, ranges.peaks) if alike and self.knows(speakers) else None

    def learn(self, replies: Sequence[Trained]) -> None:
        """Take in a round's reports."""
        self.weights.update({reply.member.key: reply.member.weight for reply in replies})
        if weighty := [reply for reply in replies if reply.member.weight]:
            self.layout, self.ranges = weighty[0].report.layout, ranges_of(weighty)
