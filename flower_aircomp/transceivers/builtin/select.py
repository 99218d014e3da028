"""Device selection under a target for the MSE."""

import numpy as np
from pydantic import Field

from flower_aircomp.base.specs import Decibels
from flower_aircomp.transceivers.builtin.weakest import Phases, equalized, steerable
from flower_aircomp.transceivers.joint_search import Steering, search
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver


class Select(Transceiver):
    """Device selection: the most clients for which the MSE is at most `mse-db` above the noise.

    It looks for the combiner m under which the most clients meet

        mean over the subcarriers of |m|^2 / |m^H h|^2 <= 10^(mse_db / 10)

    and those then invert as under `weakest`. This is the problem of Yang, Jiang, Shi and Ding. Our
    own search drops the costliest client until the rest fit, from many starts.

    Parameters
    ----------
    mse_db : float, default 5
        The largest MSE of the sum, in dB over the noise's variance.
    phases : {"best", "fixed"}, default "best"
        Whether a reflecting surface's phases are chosen with the combiner, or stay at 1.

    Examples
    --------
    >>> estimates = np.array([[[2.0]], [[1.0]], [[0.1]]])
    >>> design = Select().decide(RoundInfo(np.arange(3), estimates, np.ones(3), noise=0.01))
    >>> design.precoders.real.tolist()
    [[0.5], [1.0], [0.0]]
    """

    name = "select"
    advice_if_silent = "Raise its mse-db."

    mse_db: Decibels = Field(5.0, ge=-300, le=300)
    phases: Phases = "best"

    @property
    def acts_as_awgn(self) -> bool:
        return True

    def decide(self, info: RoundInfo) -> Design:
        paths = steerable(info, self.phases)
        target = 10 ** (self.mse_db / 10)
        _, subcarriers, antennas = paths.direct.shape
        if paths.reflected is None and antennas == 1:
            steering = Steering(np.ones((subcarriers, 1), complex), 1)
        else:
            steering = search(paths, target)
        return equalized(paths, steering, least=np.nextafter(1 / target, 0))
