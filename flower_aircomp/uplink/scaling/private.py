"""Differential privacy from the channel's noise. docs/privacy.md has the analysis."""

import math

from pydantic import Field

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Named, Real, build
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.codes.code import Code
from flower_aircomp.codes.frame import Frame
from flower_aircomp.uplink.stages import Stages

NO_PRIVACY = "none"
_AVERAGE = "It works with code=analog:power=average"


class Gaussian(Named):
    """Clients clip their L2 norm to `clip`, and keep the noise at least `multiplier` times that."""

    name = "gaussian"

    clip: Real = Field(1.0, gt=0, le=1e30)
    delta: Real = Field(1e-5, gt=0, lt=1)
    multiplier: Real = Field(0.0, ge=0, le=1e6)

    def check(self, stages: Stages, bound: str | float) -> None:
        """Refuse whatever the analysis does not cover."""
        code, radios, channel = stages.code, stages.radios, stages.channel
        if not (code.proportional and code.quantization_mse == 0):
            reason = (
                f"values that add as they are, and code={code} rounds or clips them. {_AVERAGE}"
            )
        elif code.peak_limited and isinstance(bound, str):
            reason = f"a range that does not depend on the data. Set a numeric bound. {_AVERAGE}"
        elif draw_links(channel, 0, 1, [])[0].shape[2] > 1:
            reason = "a single antenna, since several give the server more than one noisy sum"
        elif not channel.perfect:
            reason = "perfect knowledge of the channel, or a client may arrive louder than its clip"
        elif radios.needs_norms:
            reason = f"the updates' norms kept secret, and transceiver={radios} reads them"
        elif not (radios.equalizes and radios.informs_clients):
            reason = f"all clients to arrive alike, and transceiver={radios} does not equalize them"
        elif self.multiplier and stages.snr_db == math.inf:
            reason = "some noise, to reach its multiplier"
        else:
            return
        raise SettingError(f"privacy={self} needs {reason}.")

    def level(self, bound: str | float, count: int) -> float:
        """What the heaviest client sends as 1, among `count` values."""
        return self.clip / math.sqrt(max(count, 1)) if isinstance(bound, str) else bound

    def noise_multiplier(self, code: Code, level: float, snr_db: float) -> float:
        """The heaviest client's: the noise's deviation on the sum, over its weighted clip."""
        return level * math.sqrt(code.channel_mse(Frame(1, snr_db=snr_db)) or 0) / self.clip

    def epsilon(self, squares: float) -> float:
        """After rounds whose multipliers z have this sum of 1/z^2.

        >>> round(Gaussian().epsilon(1), 4)
        4.3772
        """
        from scipy.optimize import brentq
        from scipy.special import log_ndtr, ndtr

        def excess(shift: float) -> float:
            """For epsilon = mu^2 / 2 + mu * shift."""
            second = min(squares / 2 + mu * shift + log_ndtr(-shift - mu), 0)
            return float(ndtr(-shift) - math.exp(second) - self.delta)

        if (mu := math.sqrt(squares)) in (0, math.inf):
            return mu
        if excess(low := max(-mu / 2, -40)) <= 0:
            return max(squares / 2 + mu * low, 0.0)
        return float(squares / 2 + mu * brentq(excess, low, 40))


class _NoPrivacy(Named):
    """No clip, and no claim."""

    name = NO_PRIVACY


PRIVACY: dict[str, type[Named]] = {kind.name: kind for kind in (_NoPrivacy, Gaussian)}


def make_privacy(spec: str) -> Named:
    """Build what `spec` names."""
    return build("privacy", spec, PRIVACY)
