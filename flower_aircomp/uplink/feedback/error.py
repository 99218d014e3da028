"""Error feedback: a client sends again what the model did not take in."""

from collections.abc import Mapping

import numpy as np

from flower_aircomp.channels.slot import cycled
from flower_aircomp.codes.frame import Values
from flower_aircomp.compression import Window
from flower_aircomp.uplink.compressing import expand
from flower_aircomp.uplink.feedback.plain import Feedback
from flower_aircomp.uplink.feedback.references import References
from flower_aircomp.uplink.transmitter.sending import Plan, slope_of
from flower_aircomp.uplink.transmitter.update import Prepared


class ErrorFeedback(Feedback):
    """A client carries all that the model did not take in, but for rounding and noise.

    What is missing from a sum comes later, so nobody stands in for it: that would count it twice.
    """

    carries = True

    # The client's half

    def slope(self, prepared: Prepared, plan: Plan) -> float | None:
        return slope_of(self.code, prepared.update, plan, with_limits=False)

    def of_unused(self, prepared: Prepared) -> Values:
        return prepared.update.values() if prepared.taken is None else prepared.taken

    def of_used(self, prepared: Prepared, plan: Plan, whole: Window) -> Values | None:
        left_out = np.frombuffer(plan.by_subcarrier, "<c16") == 0
        if not (self.compression.linear and (plan.limits or left_out.any())):
            return None
        sent = prepared.update.values()
        lost = prepared.update.beyond(plan.limits) if plan.limits else np.zeros_like(sent)
        if not left_out.any():
            return self._expanded(lost, whole)
        gaps = cycled(np.repeat(left_out.astype(np.float32), 2), 0, self.code.uses(sent.size))
        missing = gaps.reshape(sent.size, -1).mean(axis=1)
        if sent.size >= whole.count:
            return self._expanded(lost + missing * (sent - lost), whole)
        # To expand few values scales them up, and a carry of that would grow from round to round.
        # So the client carries what that gives on average.
        clipped = self._expanded(lost * (1 - missing), whole)
        return np.asarray(clipped + missing.mean() * self.of_unused(prepared))

    def _expanded(self, sent: Values, whole: Window) -> Values:
        values, _ = expand(self.compression, whole.with_state({}), sent)
        return values

    # The server's half

    def divisor(
        self, invited: Mapping[int, float], heard: Mapping[int, float], references: References
    ) -> float:
        return sum(invited.values())

    @property
    def fills_gaps(self) -> bool:
        return not self.compression.linear  # then no client can tell what a gap has cost
