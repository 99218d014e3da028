"""The mistakes of a user's own loop that only successive rounds show."""

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.loop.inputs import ClientInput
from flower_aircomp.uplink.observers.warnings import Warnings, listed

_SAMPLED_VALUES = 2048
_SIGMAS = 6
_PATIENCE_ROUNDS = 20


class LoopWarnings:
    """Is shown each round's updates and mean."""

    def __init__(self, warnings: Warnings) -> None:
        self._warnings = warnings
        self._last: tuple[str, NDArray[np.float64], NDArray[np.float64]] | None = None
        self._unheard, self._heard = Counter[int](), set[int]()

    def of_whole_models(self, layout: Layout, heard: list[ClientInput], mean: Tensors) -> None:
        """Models start from the decoded mean, and so hold its error. Differences do not."""
        if not layout.starts[-1]:
            return
        name = max(layout.names, key=lambda one: mean[one].size)
        stride = mean[name].size // _SAMPLED_VALUES | 1
        rows = np.array([one.tensors[name].flat[::stride] for one in heard], float)
        exact = np.average(rows, 0, [one.weight for one in heard])
        last, self._last = (
            self._last,
            (layout.digest, exact, mean[name].flat[::stride].astype(float)),
        )
        if last is None or last[0] != layout.digest or not (step := exact - last[1]).any():
            return
        error = last[2] - last[1]
        error -= last[1] * (error @ last[1]) / (last[1] @ last[1] or 1)  # a mere change of scale
        # The second is the spread of that product if the step had nothing to do with the error.
        if step @ error > max(error @ error / 2, _SIGMAS * np.linalg.norm(step * error)):
            self._warnings.once(
                "models",
                "The updates look like whole models, since they hold the error of the last mean. "
                "The noise and the compression's error are then as large as the model. Send "
                "each trained model minus the one before it, and add the mean to that.",
            )

    def of_participation(self, inputs: Mapping[int, ClientInput], heard: Collection[int]) -> None:
        """A loop has no end at which to name those who never counted."""
        if not heard:
            self._warnings.once(
                "nobody",
                "Nobody was heard in a round, so its mean is zeros. Such a round has "
                'metrics["aircomp-skipped"] = 1.',
            )
        self._heard.update(heard)
        self._unheard.update(key for key in inputs.keys() - self._heard if inputs[key].weight)
        never = [k for k in inputs.keys() - self._heard if self._unheard[k] >= _PATIENCE_ROUNDS]
        if never:
            names = listed(str(inputs[key].id) for key in sorted(never))
            self._warnings.once(
                "never",
                f"The transceiver has selected the clients {names} in none of their "
                f"{_PATIENCE_ROUNDS} rounds, so the means are those of the others.",
            )
