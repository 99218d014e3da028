"""Device selection that weighs the noise against the data that it leaves out."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from flower_aircomp.base.specs import Real
from flower_aircomp.channels.channel import Paths
from flower_aircomp.transceivers.builtin.inversion import harmonic_power
from flower_aircomp.transceivers.builtin.weakest import equalized
from flower_aircomp.transceivers.joint_search import Steering, search
from flower_aircomp.transceivers.round_info import Reals, RoundInfo
from flower_aircomp.transceivers.transceiver import Design, Transceiver, combined

_QUIETEST = 1e-3
_MOST_SEARCHES = 3


class _Choice(NamedTuple):
    objective: float
    selected: Any
    steering: Steering


class Joint(Transceiver):
    """The clients, the combiner and a surface's phases, chosen together for the least error.

    With the weights w, it looks for the set S, the combiner m and the phases that minimize

        P_N max over S of (w / |m^H h|)^2 / (sum over S of w)^2  +  penalty (share of w outside S)^2

    This is the objective of Liu, Yuan and Zhang. Our own search alternates between the selection
    and the other two. The selected clients then invert as under `weakest:weighted=true`, so it
    needs the code `analog`, and a round takes two steps.

    Parameters
    ----------
    penalty : float, default 4
        The cost of leaving data out. The default is that of the paper's bound.

    Examples
    --------
    >>> estimates = np.array([[[1.0]], [[1.0]], [[0.001]]])
    >>> ones = np.ones(3)
    >>> info = RoundInfo(np.arange(3), estimates, ones, noise=0.01, _sizes=(ones, ones))
    >>> Joint().decide(info).precoders.real.tolist()
    [[1.0], [1.0], [0.0]]
    """

    name = "joint"
    needs_norms = True

    penalty: Real = Field(4.0, gt=0)

    @property
    def needs_analog(self) -> bool:
        return True

    @property
    def acts_as_awgn(self) -> bool:
        return True

    def decide(self, info: RoundInfo) -> Design:
        paths = Paths(info.estimates, info.reflected)
        shares = info.weights / info.weights.sum()
        weighted = paths.scaled(shares.max() / shares)
        noise = info.value_noise * shares.max() ** 2
        # One start has all clients. The other has those who would be best if each could be served
        # alone, since a combiner for all may be poor for the many.
        reach = np.abs(weighted.direct)
        if weighted.reflected is not None:
            reach = reach + np.abs(weighted.reflected).sum(axis=3)
        _, hopeful = self._selection(np.linalg.norm(reach, axis=2), shares, noise)
        starts = [hopeful] if hopeful.all() else [np.ones_like(hopeful), hopeful]
        choices = [self._alternate(weighted, start, shares, noise) for start in starts]
        best = min(choices, key=lambda choice: choice.objective)
        levels = np.clip(info.levels, _QUIETEST, 1)[:, None]
        return equalized(paths.scaled(best.selected.astype(float)), best.steering, levels)

    def _alternate(self, paths: Paths, selected: Any, shares: Reals, noise: float) -> _Choice:
        """Steer for the selected clients and select for that steering, until nothing changes."""
        choices = []
        for _ in range(_MOST_SEARCHES):
            reflected = None if paths.reflected is None else paths.reflected[selected]
            steering = _steering(Paths(paths.direct[selected], reflected))
            gains = combined(paths.whole(steering.phases), steering.combiner)
            objective, chosen = self._selection(gains, shares, noise)
            choices.append(_Choice(objective, chosen, steering))
            if (chosen == selected).all():
                break
            selected = chosen
        return min(choices, key=lambda choice: choice.objective)

    def _selection(self, gains: Any, shares: Reals, noise: float) -> tuple[float, Any]:
        """Return the least objective for these gains, and a mask of the clients that give it."""
        powers = harmonic_power(gains)
        order = np.argsort(-powers, kind="stable")
        included = shares[order].cumsum()
        with np.errstate(divide="ignore", invalid="ignore"):
            of_noise = np.where(powers[order] > 0, noise / powers[order], np.inf) / included**2
        objectives = of_noise + self.penalty * (1 - included) ** 2
        count = int(objectives.argmin()) + 1
        return float(objectives.min()), np.isin(np.arange(len(shares)), order[:count])


def _steering(paths: Paths) -> Steering:
    _, subcarriers, antennas = paths.direct.shape
    if paths.reflected is None and antennas == 1:
        return Steering(np.ones((subcarriers, 1), complex), 1)
    return search(paths)
