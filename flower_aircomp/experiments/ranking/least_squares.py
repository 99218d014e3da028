"""The ranking's second table: how near each scheme comes to the optimum of least squares."""

import itertools
import statistics
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.text.progress import progress_bar
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.tasks.data.least_squares import LeastSquares
from flower_aircomp.tasks.optimum import Optimum

BUDGET = 100
"""Real channel uses a value, over a whole run."""
_CLIENTS = 10
_STEPS = (0.15, 0.3, 0.45, 0.6, 0.75)
_MOMENTA = (0.0, 0.25)
_TAILS = (0.0, 0.1, 0.25, 0.5, 0.75)

RADIOS: dict[str, dict[str, Any]] = {
    "awgn, 20 dB": {"snr_db": 20},
    "awgn, 10 dB": {"snr_db": 10},
    "awgn, 0 dB": {"snr_db": 0},
    "fading, 30 dB": {"snr_db": 30, "channel": "rayleigh:csi-error=0.001"},
}
_THREE_LEVELS = "base=3,digits=1,clip=1.2,rounding=nearest"
_DIFFERENCES = {"difference_coding": True}
_FEEDBACK = {"error_feedback": True}
SCHEMES: dict[str, dict[str, Any]] = {
    "no channel": {"code": "none"},
    "balanced, differences": {"code": f"balanced:{_THREE_LEVELS}", **_DIFFERENCES},
    "ldpc, differences": {"code": f"ldpc:{_THREE_LEVELS}", **_DIFFERENCES},
    "analog, average limit": {"code": "analog:power=average", **_FEEDBACK},
    "clipped analog": {"code": "analog:clip=3", **_FEEDBACK},
    "analog, differences": {"code": "analog:power=average", **_DIFFERENCES},
    "balanced": {"code": "balanced:base=3,digits=1,clip=1.5", **_FEEDBACK},
}
"""The settings of each scheme. All rotate their values first."""


class Method(NamedTuple):
    """What is tuned: gradient descent with a heavy ball, and the mean of its last iterates."""

    step: float
    momentum: float
    tail: float
    """The share of the iterates that is averaged."""


class Descent(NamedTuple):
    """The iterates of one run of gradient descent, and what they cost."""

    iterates: NDArray[np.float64]
    uses: NDArray[np.float64]
    """The channel uses for each value, up to each iterate."""
    discarded: int

    def averaged(self, rounds: int, tail: float) -> NDArray[np.float64]:
        """Return the model after so many rounds: the mean of the last `tail` of the iterates."""
        first = rounds - max(round(tail * rounds), 1)
        return np.asarray(self.iterates[first:rounds].mean(axis=0))


class Problem:
    """The built-in `least-squares`, with float32 gradients."""

    def __init__(self) -> None:
        train = LeastSquares().open(_CLIENTS).train
        samples = train.samples.whole().astype(float)
        self._optimum = Optimum(samples, train.labels, intercept=False)
        self._samples = samples.reshape(_CLIENTS, -1, samples.shape[1])
        self._targets = train.labels.reshape(_CLIENTS, -1)

    def descend(self, settings: Mapping[str, Any], step: float, momentum: float) -> Descent:
        """Play as many rounds as fit in the budget. With no channel, a round counts as one use."""
        air = AirComp(**{"compression": "rotate", **settings})
        model = previous = np.zeros(self._samples.shape[2])
        iterates: list[NDArray[np.float64]] = []
        uses = [0.0]
        discarded = 0
        while uses[-1] + uses[-1] / max(len(iterates), 1) <= BUDGET:
            residuals = self._samples @ model - self._targets
            gradients = (residuals[:, None] @ self._samples)[:, 0] / residuals.shape[1]
            with warnings.catch_warnings(action="ignore"):  # the table shows what they warn of
                received = air.aggregate(list(gradients.astype(np.float32)))
            if not received.metrics["aircomp-skipped"]:
                moved = model - step * received.mean + momentum * (model - previous)
                previous = model
                model = moved
            iterates.append(model)
            uses.append(uses[-1] + (received.metrics["aircomp-channel-uses"] / model.size or 1))
            discarded += int(received.metrics.get("aircomp-discarded", 0))
        return Descent(np.array(iterates), np.array(uses[1:]), discarded)

    def gap(self, descent: Descent, tail: float, rounds: int | None = None) -> float:
        """Return the optimality gap after so many rounds, or by default after all."""
        return self._optimum.gap(descent.averaged(rounds or len(descent.uses), tail))

    def tune(self, settings: Mapping[str, Any]) -> Method:
        """Return the method with the smallest gap, from a grid of steps, momenta and tails."""
        gaps: dict[Method, float] = {}
        for step, momentum in itertools.product(_STEPS, _MOMENTA):
            descent = self.descend(settings, step, momentum)
            gaps |= {Method(step, momentum, tail): self.gap(descent, tail) for tail in _TAILS}
        return min(gaps, key=gaps.__getitem__)

    def row(
        self, settings: Mapping[str, Any], seeds: list[int], tuning_seed: int
    ) -> dict[str, Any]:
        """Return the gap's median and extremes over the seeds, and its median by round."""
        method = self.tune({**settings, "seed": tuning_seed})
        descents = [
            self.descend({**settings, "seed": seed}, method.step, method.momentum) for seed in seeds
        ]
        gaps = [self.gap(descent, method.tail) for descent in descents]
        uses = descents[0].uses
        curve = [
            statistics.median(self.gap(descent, method.tail, rounds) for descent in descents)
            for rounds in range(1, len(uses) + 1)
        ]
        return {
            "gap": statistics.median(gaps),
            "gap_min": min(gaps),
            "gap_max": max(gaps),
            **method._asdict(),
            "rounds": len(uses),
            "discarded": statistics.fmean(descent.discarded for descent in descents),
            "curve": (uses.tolist(), curve),
        }


def least_squares_rows(seeds: list[int], tuning_seed: int) -> Iterator[dict[str, Any]]:
    """Yield a row for each scheme on each radio."""
    problem = Problem()
    pairs = list(itertools.product(SCHEMES, RADIOS))
    with progress_bar("Least squares") as advance:
        for done, (scheme, radio) in enumerate(pairs, 1):
            row = problem.row(SCHEMES[scheme] | RADIOS[radio], seeds, tuning_seed)
            yield {"scheme": scheme, "radio": radio, **row}
            advance(done, len(pairs))
