"""Device selection under a target for the MSE."""

import numpy as np
from pydantic import Field

from flower_aircomp.base.specs import Decibels
from flower_aircomp.transceivers.builtin.weakest import Phases, equalized, steerable
from flower_aircomp.transceivers.joint_search import Found, search
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver


class Select(Transceiver):
    """The most clients for which the sum's MSE is at most `mse-db` above the noise's variance.

    This is the problem of Yang, Jiang, Shi and Ding, with a search of our own.
    """

    name = "select"
    advice_if_silent = "Raise its mse-db."

    mse_db: Decibels = Field(5.0, ge=-300, le=300)
    phases: Phases = "best"

    @property
    def acts_as_awgn(self) -> bool:
        return True

    def decide(self, info: RoundInfo) -> Design:
        paths, target = steerable(info, self.phases), 10 ** (self.mse_db / 10)
        _, subcarriers, antennas = paths.direct.shape
        fixed = paths.reflected is None and antennas == 1
        found = Found(np.ones((subcarriers, 1), complex), 1) if fixed else search(paths, target)
        return equalized(paths, found, least=np.nextafter(1 / target, 0))
