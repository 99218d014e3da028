"""Asking the stages, before a round, what they send to the clients."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.specs import Named
from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.compression import Window
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout
from flower_aircomp.uplink.parts import Uplink
from flower_aircomp.uplink.state import State
from flower_aircomp.uplink.transmitter.announcement import Announcement, Arrays, Shared


def announce(uplink: Uplink, state: State, layout: Layout) -> tuple[State, Announcement]:
    """The state from which to play the next round, and what the clients are told of that round.

    `layout` is the one that their updates are expected to have.
    """
    uplink.scaling.check_budget(state)
    if uplink.stages.shares:
        state = _with_shared(uplink, state, layout)
    noise_seed = uplink.scaling.noise_seed(uplink.settings.seed, state)
    return state, Announcement(state.round + 1, state.shared, noise_seed)


def _with_shared(uplink: Uplink, state: State, layout: Layout) -> State:
    code = uplink.stages.code
    compression = uplink.stages.compression
    decoded = state.stages.get("decoded", {})
    code_state = copied(state.stages.get("code", {}))
    window_states = copied(state.windows_of(0))

    of_code: Arrays = {}
    if code.shares:
        mean = _if_of_size(decoded.get("code"), sent_starts(compression, layout.starts)[-1])
        of_code = _checked(code, code.share(mean, code_state))

    of_windows = {}
    if compression.shares:
        whole = _if_of_size(decoded.get("compression"), layout.starts[-1])
        for window, _ in compression.windows(Window(layout.starts[-1])):
            place = window.start, window.count
            mean = None if whole is None else whole[window.start :][: window.count]
            given = compression.share(mean, window_states.setdefault(place, {}))
            of_windows[place] = _checked(compression, given)

    shared = dict(vars(Shared(of_code, of_windows)))
    changed = {"shared": shared, "code": copied(code_state), "windows": copied(window_states)}
    return state.model_copy(update={"stages": state.stages | changed})


def _if_of_size(mean: Any, count: int) -> Any:
    """A copy, which a stage may change; None if the tensors have changed since."""
    return mean.copy() if mean is not None and mean.size == count else None


def _checked(stage: Named, given: Any) -> Arrays:
    """A copy of what a stage's `share` gave."""
    if isinstance(given, Mapping) and all(isinstance(name, str) for name in given):
        arrays = {name: np.array(array) for name, array in given.items()}
        if all(array.dtype.kind in "biufc" for array in arrays.values()):
            return arrays
    raise SettingError(f"`share` of {stage.name} must return a dict of arrays of numbers, by name.")
