"""The mistakes of a user's own loop that only successive rounds show."""

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import Warn
from flower_aircomp.base.events.loop import ListChangedLength, MeanOfZeros, NoDownload, WholeModels
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.direct.inputs import ClientInput
from flower_aircomp.uplink.layout import Layout, Tensors, flat_reals
from flower_aircomp.uplink.observers.warnings import Warnings
from flower_aircomp.uplink.result import RoundResult

_SAMPLED_VALUES = 2048
_CLIENTS_AT_ONCE = 128
_SIGMAS = 6


def _sampled_mean(clients: list[ClientInput], name: str, stride: int) -> NDArray[np.float64]:
    """The weighted mean of some values of a tensor. Few clients are held at a time."""
    weights = np.array([client.weight for client in clients])
    parts = []
    for start in range(0, len(clients), _CLIENTS_AT_ONCE):
        some = slice(start, start + _CLIENTS_AT_ONCE)
        rows = [flat_reals(client.tensors[name])[::stride].copy() for client in clients[some]]
        parts.append(np.einsum("i,ij->j", weights[some], np.array(rows, float)))
    return np.asarray(np.sum(parts, axis=0) / weights.sum())


class LoopWarnings(Warnings):
    """Is also shown each round's updates and mean."""

    def __init__(self, settings: RoundSettings, warn: Warn) -> None:
        super().__init__(settings, warn)
        self._last: tuple[str, NDArray[np.float64], NDArray[np.float64]] | None = None
        """The last round's layout, and a sample of its exact and of its decoded mean."""
        self._listed = 0
        self.has_downloaded = False

    def of_the_downlink(self) -> None:
        """A loop that gives its clients the model itself has a perfect one."""
        impairments = self._settings.stages.impairments
        if impairments.has("download") and not self.has_downloaded:
            self.once(
                NoDownload(str(impairments)),
            )

    def of_a_list(self, count: int) -> None:
        """Note the length of a list of updates. A change would mix up the clients' residuals."""
        if count and self._listed not in (0, count):
            changed = ListChangedLength()
            if self._settings.carries:
                raise SettingError(str(changed))
            self.once(changed)
        self._listed = count or self._listed

    def forget_the_list(self) -> None:
        """Let the next list of updates have any length."""
        self._listed = 0

    def of_whole_models(self, layout: Layout, heard: list[ClientInput], mean: Tensors) -> None:
        """Models start from the decoded mean, and so hold its error. Differences do not."""
        # Under difference coding, each mean holds the last one's error anyway.
        if not (heard and layout.starts[-1]) or self._settings.difference_coding:
            return
        name = max(layout.names, key=lambda tensor: mean[tensor].size)
        stride = mean[name].size // _SAMPLED_VALUES | 1
        exact = _sampled_mean(heard, name, stride)
        last = self._last
        self._last = layout.digest, exact, flat_reals(mean[name])[::stride].astype(float)
        if last is None or last[0] != layout.digest:
            return
        step = exact - last[1]
        error = last[2] - last[1]
        error -= last[1] * (error @ last[1]) / (last[1] @ last[1] or 1)  # a mere change of scale
        # The second is the spread of that product if the step had nothing to do with the error.
        if step @ error > max(error @ error / 2, _SIGMAS * np.linalg.norm(step * error)):
            self.once(
                WholeModels(),
            )

    def of_a_lost_round(self, result: RoundResult) -> None:
        """Warn of a round whose mean is zeros, since too few clients transmitted."""
        heard = result.heard
        if not (result.decoded or result.discarded):
            are_too_few = heard or self._settings.min_heard > 1
            who = "Fewer than min_heard clients" if are_too_few else "No client"
            self.once(
                MeanOfZeros(who),
            )
