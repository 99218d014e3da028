"""The uplink for a training loop of one's own."""

import functools
import itertools
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.text.progress import note
from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.codes.frame import Values
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.uplink.engine import Engine
from flower_aircomp.uplink.layout import Layout, Tensors
from flower_aircomp.uplink.local import LocalRound
from flower_aircomp.uplink.loop.inputs import ClientInput, read_inputs
from flower_aircomp.uplink.loop.structure import like
from flower_aircomp.uplink.loop.warnings import LoopWarnings
from flower_aircomp.uplink.observers.client_table import CLIENT_ROW, client_table, in_units
from flower_aircomp.uplink.observers.warnings import ROTATE_ADVICE, is_mostly_quantization
from flower_aircomp.uplink.receiver.mean import as_dtype, average
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.sender.update import NOT_FINITE, NotFiniteError
from flower_aircomp.uplink.settings import RoundSettings
from flower_aircomp.uplink.state import State

if TYPE_CHECKING:
    import pandas as pd

_said: set[str] = set()
Inputs = Mapping[int, ClientInput]
Means = dict[str, NDArray[Any]]
Played = tuple[list[Means], dict[str, float], NDArray[Any]]
"""The mean and then each group's, the metrics, and the table of the clients."""


@dataclass(frozen=True)
class Received:
    """What a round gives."""

    mean: Any
    """The weighted mean as it was decoded, shaped like one update; zeros if nobody was heard."""
    metrics: dict[str, float]
    """The round's "aircomp-" metrics."""
    carry: Any = None
    """From `over_the_air`: what lasts, to pass to its next call. None if nothing does."""
    _clients: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    groups: list[Any] = field(default_factory=list, repr=False)
    """With `groups`: the mean of each group that was heard, shaped like one update."""

    @functools.cached_property
    def clients(self) -> "pd.DataFrame":
        """A row for each client: whether it was `heard`, its `gain-db`, `power` and `energy`."""
        import pandas as pd

        return pd.DataFrame(self._clients)


class AirComp:
    """Sends one round after another over the channel, in this process.

    It counts the rounds, and keeps what the clients carry and what the stages remember. The means
    are those of a Flower run with the same settings, bit for bit.

    Parameters
    ----------
    **settings
        `code`, `channel`, `transceiver`, `compression`, `snr_db`, `bound`, `seed`, `diagnostics`,
        `cell`, `groups`, `privacy`,
        `bypass`, `error_feedback` and `plugins`; see docs/settings.md. A stage may be an
        object. With `code="none"`, the mean is the exact one.

    >>> air = AirComp(snr_db=40)
    >>> got = air.aggregate({"a": np.float32([1, -1]), "b": np.float32([0, -1])})
    >>> got.mean.tolist(), air.round
    ([0.5, -1.0], 1)
    """

    def __init__(self, **settings: Any) -> None:
        self._engine = Engine(RoundSettings(**settings), _warn)
        if self._engine.settings.code == NO_CODE and self._engine.settings.mechanism:
            _warn("With code=none there is no clip and no noise, so privacy has no effect.")
        self._loop = LoopWarnings(self._engine.warnings)
        self._carry: dict[int, Values] = {}
        self._listed = 0

    @property
    def round(self) -> int:
        """The number of the last round, or 0."""
        return self._engine.state.round

    def state_dict(self) -> dict[str, Any]:
        """All that later rounds depend on, as plain data and arrays."""
        engine = self._engine
        state = engine.state.model_dump(exclude={"stages"}) | {"stages": engine.state.stages}
        return dict(
            copied({"settings": engine.settings.to_config(), **state, "carry": self._carry})
        )

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from what `state_dict` gave."""
        try:
            loaded, then = State.model_validate(copied(dict(state))), dict(state["settings"])
            carry = {int(key): np.array(own, np.float32) for key, own in state["carry"].items()}
        except (KeyError, TypeError, ValueError, AttributeError):
            raise SettingError("This is not what an AirComp's state_dict() gave.") from None
        now = self._engine.settings.to_config()
        if changed := [k for k in now if k != "diagnostics" and then.get(k, now[k]) != now[k]]:
            were = ", ".join(f"{key}={then[key]}" for key in changed)
            _warn(f"This state is of rounds with other settings: {were}.")
        self._engine.state, self._carry = loaded, carry if self._engine.settings.carries else {}

    def aggregate(
        self,
        updates: Iterable[Any] | Mapping[Any, Any],
        weights: Iterable[float] | Mapping[Any, float] | None = None,
    ) -> Received:
        """Play the next round, and decode the weighted mean of those heard.

        Parameters
        ----------
        updates : list, or dict by client id
            Each is the trained model minus the one before, or a gradient: an array, or dicts and
            lists of arrays, with None for a frozen one. In a list, update i is that of client i.
        weights : list, or dict by client id, optional
            Equal by default. A dict may name further clients.
        """
        engine, inputs = self._engine, read_inputs(updates, weights)
        if not isinstance(updates, Mapping):
            if self._listed not in (0, len(inputs)):
                engine.warnings.once(
                    "sampling",
                    "The list of updates has changed its length. Update i counts as client i's, "
                    "with that one's gains and carry, so give a sample as a dict by client id.",
                )
            self._listed = len(inputs)
        before = engine.state.model_copy()
        try:
            play = self._exact if engine.settings.code == NO_CODE else self._play
            means, metrics, table = play(inputs, self.round + 1)
        except BaseException:
            engine.state = before
            raise
        first, updates = (
            next(iter(inputs.values())).tensors,
            [one.update for one in inputs.values()],
        )
        for mean, (name, model) in itertools.product(means, first.items()):
            if name not in mean or mean[name].dtype != model.dtype:
                mean[name] = as_dtype(mean.get(name, np.zeros(model.shape)), model.dtype, model)
        clients: dict[str, Any] = {"client": [one.id for one in inputs.values()]}
        clients |= {name: table[name] for name in (CLIENT_ROW.names or ())[2:]}
        if engine.settings.code != NO_CODE:
            clients |= in_units(
                engine.settings.stages.cell, engine.settings.seed, inputs, table["energy"]
            )
        whole, *groups = (like(updates, mean) for mean in means)
        return Received(whole, metrics, None, clients, groups)

    def _exact(self, inputs: Inputs, number: int) -> Played:
        def mean_of(some: list[ClientInput]) -> Means:
            weights, first = [one.weight for one in some], some[0].tensors if some else {}
            return {k: average([one.tensors[k] for one in some], weights, first[k]) for k in first}

        for one in inputs.values():
            _check_finite(one, one.tensors)
        self._engine.state.round = number
        mean = mean_of(heard := [one for one in inputs.values() if one.weight])
        dealt = self._engine.deal({key: one.weight for key, one in inputs.items()})
        groups = [
            mean_of([inputs[k] for k in keys])
            for keys in dealt
            if keys and self._engine.settings.groups > 1
        ]
        counts = {"heard": len(heard), "silenced": 0, "skipped": int(not heard), "channel-uses": 0}
        table = client_table(number, inputs, RoundResult())
        table["heard"] = [one.weight > 0 for one in inputs.values()]
        metrics: dict[str, float] = {f"aircomp-{name}": count for name, count in counts.items()}
        floats = [own for name, own in mean.items() if heard[0].tensors[name].dtype.kind == "f"]
        if mean and not floats:
            message = "The updates hold no floats, so their mean is rounded to their dtype."
            self._engine.warnings.once("whole", message)
        if self._engine.settings.diagnostics and (size := sum(own.size for own in floats)):
            power = sum(float(np.square(own).sum()) for own in floats) / size
            metrics |= {"aircomp-total-mse": 0.0, "aircomp-mean-power": power, "aircomp-slope": 1.0}
        return [mean, *groups], metrics, table

    def _play(self, inputs: Inputs, number: int) -> Played:
        engine, settings = self._engine, self._engine.settings
        stages, layout = settings.stages, self._layout(next(iter(inputs.values())).tensors)
        numbered = max(inputs) < limits.CLIENTS  # and not named
        engine.warnings.of_the_radio(max(inputs) + 1 if numbered else len(inputs), _say)
        engine.begin(number)
        carry = self._carried(layout)
        current = LocalRound(engine, layout, {}, carry)
        for key, one in inputs.items():
            try:
                current.offer(key, one.weight, one.tensors)
            except NotFiniteError as error:
                raise _not_finite(one, error.name) from None
        result = current.play()
        heard, mean, self._carry = list(result.powers), result.mean(), carry
        silent = sum(one.weight > 0 for one in inputs.values()) - len(heard)
        metrics = engine.metrics(result, silent, not heard)
        engine.count(heard)
        if heard:
            self._loop.of_whole_models(layout, [inputs[key] for key in heard], mean)
        if is_mostly_quantization(metrics, stages.code, stages.compression):
            engine.warnings.once("rotate", ROTATE_ADVICE)
        self._loop.of_participation(inputs, heard)
        groups = [slot.mean or {} for slot in result.decoded if settings.groups > 1]
        return [mean, *groups], metrics, client_table(number, inputs, result, settings.tells_energy)

    def _layout(self, tensors: Tensors) -> Layout:
        """The order on the air stays, whichever client's dict comes first."""
        engine, last = self._engine, self._engine.state.layout
        order = last.names if last and last.shapes.keys() == tensors.keys() else []
        spared = engine.spared(tensors, are_a_model=False)
        return Layout.of(tensors, engine.settings.bypass, spared, [*order, *tensors])

    def _carried(self, layout: Layout) -> dict[int, Values]:
        last = self._engine.state.layout
        if not (self._carry and last and last.digest != layout.digest):
            return dict(self._carry)
        self._engine.warnings.once(
            "layout", "The updates' tensors have changed, so what the clients carried is dropped."
        )
        return {}


def _check_finite(own: ClientInput, names: Iterable[str]) -> None:
    for name in names:
        if not np.isfinite(own.tensors[name]).all():
            raise _not_finite(own, name)


def _not_finite(own: ClientInput, name: str) -> SettingError:
    return SettingError(
        f"Tensor '{name}' of update {own.id!r} {NOT_FINITE}, or a value beyond float32."
    )


def _say(message: str) -> None:
    """Once, although a loop over seeds may change what follows its first sentence."""
    if (topic := message.partition(". ")[0]) not in _said:
        _said.add(topic)
        note(message)


def _warn(message: str) -> None:
    """At the user's own line."""
    frame: Any = sys._getframe()  # noqa: SLF001
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("flower_aircomp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
