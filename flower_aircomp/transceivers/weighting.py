"""The option that lets a quiet signal be sent with a larger precoder."""

from typing import Any

import numpy as np

from flower_aircomp.base.specs import Switch
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Transceiver

_QUIETEST = 1e-3


class Weighting(Transceiver):
    """With `weighted`, a client whose signal has the amplitude l may use |b| up to 1 / l."""

    weighted: Switch = False

    @property
    def needs_norms(self) -> bool:  # type: ignore[override]
        return self.weighted

    @property
    def needs_analog(self) -> bool:
        return self.weighted

    def amplitudes(self, info: RoundInfo) -> Any:
        """Return each client's amplitude l, as a column."""
        levels = info.levels if self.weighted else np.ones(len(info.clients))
        return np.clip(levels, _QUIETEST, 1)[:, None]
