"""One round in one call."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np  # noqa: F401  (for the example)

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.loop import CarryNotPassed
from flower_aircomp.base.specs import Integer, Options
from flower_aircomp.base.user_code.hidden_state import is_built_in
from flower_aircomp.channels import Channel
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.config.round_settings import BYPASS, SNR_DB, Preset
from flower_aircomp.direct.aircomp import AirComp, Received
from flower_aircomp.direct.averaging import layout_of
from flower_aircomp.direct.inputs import as_given
from flower_aircomp.direct.structure import as_list
from flower_aircomp.direct.warnings import LoopWarnings
from flower_aircomp.transceivers import Transceiver
from flower_aircomp.uplink.direct import Carry
from flower_aircomp.uplink.layout import Tensors
from flower_aircomp.uplink.scaling.scale import Ranges

_NO_CARRY = "carry should be the `carry` of the call before, with the same compression."


class _RoundNumber(Options):
    round: Integer


@dataclass(frozen=True)
class _Call:
    """What the next call needs of this one, to warn of a loop's mistakes."""

    settings: dict[str, Any]
    round: int
    ranges: Ranges | None
    warnings: LoopWarnings


class _OneRound(AirComp):
    """Its warnings go on from those of the call before, for as long as that looks like one loop."""

    last_call: ClassVar[_Call | None] = None
    _carried_layout = ""

    def play(self, updates: Any, weights: Any, number: int, carry: Carry | None) -> Received:
        if not self._settings.has_channel:
            return self.aggregate(updates, weights)
        self._settings.check_use(one_call=True)
        updates = as_given(updates)
        if isinstance(updates, Iterable) and not isinstance(updates, Mapping):
            updates = as_list(updates)
        listed = len(updates) if isinstance(updates, list) else 0
        if carry is not None:
            self._take(carry, listed)
        settings = self._settings
        config = settings.to_config() | ({"seed": None} if self._drew_its_seed else {})
        last = _OneRound.last_call
        if last and not (last.settings == config and last.round <= number):
            last = None
        if last:
            last.warnings.forget_the_list()
            self._use_warnings(last.warnings)

        state = self._lasting.state.model_copy(update={"round": number - 1})
        self._lasting = self._lasting._replace(state=state)
        got = self.aggregate(updates, weights)
        ranges = self._lasting.state.ranges

        has_state = settings.carries or bool(self._lasting.state.stages)
        if has_state and number > 1 and carry is None:
            raise SettingError(
                f"round={number} has no carry, but these settings keep something from round to "
                "round, such as the values that topk holds back, and that would be lost. Use "
                "AirComp for a loop, or pass carry=got.carry from the call before."
            )
        is_random = math.isfinite(settings.snr_db) or settings.channel != "awgn"
        is_again = last and not self._drew_its_seed and last.round == number
        if last and is_again and is_random and last.ranges != ranges:
            self._warnings.of_a_repeated_round(number)
        follows = last and (last.round == number - 1 or self._drew_its_seed)
        is_correlated = self._drew_its_seed and settings.stages.channel.remembers
        if (self._remembers() or is_correlated) and follows and carry is None:
            self._warnings.once(
                CarryNotPassed(),
            )
        got = replace(got, carry=Carry(self.state_dict(), listed if self._remembers() else 0))
        _OneRound.last_call = _Call(config, number, ranges, self._warnings)
        return got

    def _remembers(self) -> bool:
        # A transceiver's own `decide` may read the energy spent and the last round heard.
        kind = type(self._settings.stages.transceiver)
        decides = not is_built_in(kind) and kind.decide is not Transceiver.decide
        return self._settings.carries or decides or bool(self._lasting.state.stages)

    def _take(self, carry: Carry, listed: int) -> None:
        if carry.state["carry"] and not self._settings.carries:
            raise SettingError(_NO_CARRY)
        if listed and carry.listed and listed != carry.listed:
            raise SettingError(
                f"The carry is of {carry.listed} clients in place of {listed}. To leave a client "
                "out, give the updates as a dict by client id."
            )
        self.load_state_dict(carry.state | {"settings": {}})
        layout = self._lasting.state.layout
        self._carried_layout = layout.digest if layout else ""

    def _check_tensors(self, tensors: Tensors) -> None:
        if self._carried_layout and self._settings.carries:
            state = self._lasting.state.having_seen(tensors, are_a_model=False)
            if (
                layout_of(tensors, state, self._settings.bypass_patterns).digest
                != self._carried_layout
            ):
                raise SettingError("The carry is of other tensors than these updates have.")


def over_the_air(
    updates: Iterable[Any] | Mapping[Any, Any],
    weights: Iterable[float] | Mapping[Any, float] | None = None,
    *,
    code: str | Code = Preset("balanced"),
    channel: str | Channel = "awgn",
    transceiver: str | Transceiver = Preset("inversion"),
    compression: str | Compression = Preset("none"),
    snr_db: float = SNR_DB,
    bound: str | float = Preset("auto"),
    seed: int | None = None,
    round: int | None = None,
    diagnostics: bool = False,
    carry: Carry | None = None,
    bypass: str | Sequence[str] = BYPASS,
    cell: str = "none",
    impairments: Any = "none",
    receiver: int = 0,
    scheme: str = "none",
    normalize: str = Preset("tensor"),
) -> Received:
    """Send updates over the channel in this process, and decode their weighted mean.

    It is one round of an `AirComp`, which is the simpler choice for a loop.

    Parameters
    ----------
    updates : list, dict by client id, or array with a row for each client
        Each is the trained model minus the one before, or a gradient: an array, or dicts and lists
        of arrays. In a list, update i is that of client i.
    weights : list, or dict by client id, optional
        Equal by default.
    code, channel, transceiver, compression : str or object
        The components, each as a spec such as "rician:k-db=3" or as an object. `aircomp list` shows
        them all. With `code="none"`, the mean is the exact one.
    snr_db : float
        Each client's P_X / P_N for one real channel use, with P_X = 1. `inf` turns the noise off.
    bound : "auto" or float
        Each tensor's exact range, or a fixed magnitude at which updates are clipped.
    seed : int, optional
        Fixes the rounding, the dithers, the gains and the noise. By default it is that of `carry`,
        or else 0 if `round` is given. With neither, each call draws a seed from the system.
    round : int, optional
        Count it up from call to call. The same seed and round give the same gains and noise. By
        default it is the round after that of `carry`, or else 1.
    diagnostics : bool
        Add the errors against the exact mean to the metrics. The mean stays the same.
    carry
        What the call before returned as its `carry`, which holds the clients' residuals and the
        components' states. Settings that remember something, such as `topk`, need it after round 1.
    bypass : str or list of str
        Patterns of the names of tensors that skip the channel, as BatchNorm's statistics do. With
        "none" among them, the statistics cross the channel too.
    cell : str
        A cell in metres and dBm, such as "disc:radius-m=100", which sets the SNR.
    impairments : str, or list of specs and objects
        Such as "amplifier+adc:bits=4", in the order in which they act.
    receiver : int
        Which base station or peer listens. Each has its own gains, places and noise.
    scheme : str
        A published scheme by name, such as "cotaf". The keywords that you give override it.
    normalize : {"tensor", "model"}
        Whether each tensor has a range of its own, or the whole update has one.

    Returns
    -------
    Received
        The decoded mean, the metrics, and a row for each client.

    Examples
    --------
    >>> got = over_the_air([np.float32([1, -1]), np.float32([0, -1])], snr_db=40, seed=0)
    >>> got.mean.tolist(), got.metrics["aircomp-channel-uses"]
    ([0.5, -1.0], 4)
    """
    if carry is not None and not isinstance(carry, Carry):
        raise SettingError(_NO_CARRY)
    if seed is None and (carry or round is not None):
        seed = carry.state["settings"]["seed"] if carry else 0
    if round is None:
        round = carry.state["round"] + 1 if carry else 1
    air = _OneRound(
        code=code,
        channel=channel,
        transceiver=transceiver,
        compression=compression,
        snr_db=snr_db,
        bound=bound,
        seed=seed,
        diagnostics=diagnostics,
        bypass=bypass,
        cell=cell,
        impairments=impairments,
        receiver=receiver,
        scheme=scheme,
        normalize=normalize,
    )
    return air.play(updates, weights, _RoundNumber(round=round).round, carry)
