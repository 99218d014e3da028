"""The uplink for a training loop of one's own."""

import functools
import numbers
import secrets
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.loop import (
    OneFileForReceivers,
    StateLacksReferences,
    StateOfOtherSettings,
)
from flower_aircomp.base.numerics.streams import client_id
from flower_aircomp.base.text.progress import note
from flower_aircomp.base.user_code.plain import copied
from flower_aircomp.base.user_code.plugins import forget_files
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.direct.averaging import Carries, NoChannel, OverTheAir
from flower_aircomp.direct.inputs import absent_weights, as_given, by_index, read_inputs
from flower_aircomp.direct.receivers import ReceiverId, warn_of_twins
from flower_aircomp.direct.structure import Blank, like, to_tensors
from flower_aircomp.direct.warnings import LoopWarnings
from flower_aircomp.uplink.feedback.choice import choose_feedback
from flower_aircomp.uplink.feedback.revision import has_lost_weight
from flower_aircomp.uplink.layout import Tensors
from flower_aircomp.uplink.receiver.mean import as_dtype
from flower_aircomp.uplink.result import Means
from flower_aircomp.uplink.state import State

if TYPE_CHECKING:
    import pandas as pd

_said: set[str] = set()


@dataclass(frozen=True)
class Received:
    """What a round of `AirComp` or `over_the_air` gives.

    Attributes
    ----------
    mean : array, or dicts and lists of arrays
        The weighted mean as it was decoded, shaped like one update; zeros if nobody was heard.
    metrics : dict
        The round's "aircomp-" metrics; see docs/run-folder.md.
    carry
        From `over_the_air`: what lasts, to pass to its next call.
    groups : list
        With the setting `groups`: the mean of each group that was heard, shaped like one update.

    Examples
    --------
    >>> got = AirComp(snr_db=40, seed=0).aggregate([np.ones(3), np.zeros(3)])
    >>> got.mean.tolist(), got.metrics["aircomp-heard"]
    ([0.5, 0.5, 0.5], 2)
    >>> got.clients["heard"].tolist()
    [True, True]
    """

    mean: Any
    metrics: dict[str, float]
    carry: Any = None
    _clients: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    groups: list[Any] = field(default_factory=list, repr=False)

    @functools.cached_property
    def clients(self) -> "pd.DataFrame":
        """A row for each client, with the columns that docs/run-folder.md explains."""
        import pandas as pd

        return pd.DataFrame(self._clients)


class _Lasting(NamedTuple):
    """All that lasts from round to round. A round replaces it whole, as its last step."""

    state: State
    carries: Carries
    blank: Blank | None


class AirComp:
    """Sends one round after another over the channel, in this process.

    It counts the rounds, and keeps the clients' residuals and the components' states. The means
    are those of a Flower run with the same settings, bit for bit.

    Parameters
    ----------
    seed : int, optional
        Fixes the rounding, the dithers, the gains and the noise. Without one, a seed is drawn from
        the system, and the attribute `seed` shows it.
    receiver : int
        Which base station or peer listens. Each has its own gains, places and noise.
    **settings
        `code`, `channel`, `transceiver`, `compression`, `snr_db`, `diagnostics`, `cell`,
        `bypass`, `impairments`, `scheme` and `normalize` are as in `over_the_air`. The others are
        these:

        - `schemes=None`: schemes of your own, as in {"mine": {"code": "analog"}}.
        - `bound="auto"`: each tensor's exact range. With "previous" it is clipped at that of the
          round before, and with a number at that magnitude.
        - `error_feedback=False`: a client adds what it could not send to its next update.
        - `difference_coding=False`: it sends the change from what the server has of it.
        - `groups=1`: so many sums a round, each in a slot of its own.
        - `privacy="none"`: or a spec such as "gaussian:clip=1,multiplier=0.5".
        - `min_heard=1`: a round is skipped if fewer clients transmit.
        - `charge_side_information=False`: whether the normalization factors and norms that
          clients report count as channel uses.
        - `plugins=""`: Python files with components of your own, separated by commas.

    Examples
    --------
    >>> air = AirComp(snr_db=40, seed=0)
    >>> got = air.aggregate({"a": np.float32([1, -1]), "b": np.float32([0, -1])})
    >>> got.mean.tolist(), air.round
    ([0.5, -1.0], 1)
    """

    def __init__(self, *, seed: int | None = None, receiver: int = 0, **settings: Any) -> None:
        if settings.get("plugins"):
            forget_files()
        self._keywords = settings
        self._drew_its_seed = seed is None
        self._use_seed(draw_seed() if seed is None else seed, receiver)
        self._lasting = _Lasting(State(), {}, None)
        if (
            self._receiver.receiver
            and self._settings.has_channel
            and self._settings.stages.channel.files
        ):
            _warn(OneFileForReceivers())

    def _use_seed(self, seed: int, receiver: int) -> None:
        self._receiver = ReceiverId(seed=seed, receiver=receiver)
        self._settings = RoundSettings(**self._keywords, seed=self._receiver.own_seed)
        self._use_warnings(LoopWarnings(self._settings, _warn))

    @property
    def seed(self) -> int:
        """The seed in use. Pass it to a new `AirComp` to repeat this one's draws."""
        return self._receiver.seed

    @property
    def _config(self) -> dict[str, Any]:
        """The settings as they were given."""
        return self._settings.to_config() | self._receiver.to_config()

    def _use_warnings(self, loop_warnings: LoopWarnings) -> None:
        self._warnings = loop_warnings
        self._averaging: OverTheAir | NoChannel
        if self._settings.has_channel:
            self._averaging = OverTheAir(self._settings, loop_warnings, _say)
        else:
            self._averaging = NoChannel(self._settings, loop_warnings)

    @property
    def round(self) -> int:
        """The number of the last round, or 0."""
        return self._lasting.state.round

    def state_dict(self) -> dict[str, Any]:
        """Give all that later rounds depend on, as plain data and arrays, for a checkpoint.

        Examples
        --------
        >>> air = AirComp(channel="rayleigh", error_feedback=True, seed=0)
        >>> _ = air.aggregate(np.ones((4, 10)))
        >>> air.state_dict()["round"]
        1
        """
        state, carries, blank = self._lasting
        saved = {
            "settings": self._config,
            **state.model_dump(exclude={"stages"}),
            "stages": state.stages,
            "carry": dict(carries),
            "blank": blank.to_plain() if blank else None,
        }
        return dict(copied(saved))

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from a checkpoint.

        Parameters
        ----------
        state : mapping
            What `state_dict` gave, in this release or an earlier one. An object that drew its own
            seed adopts the seed of this state.

        Examples
        --------
        >>> first, second = AirComp(code="analog"), AirComp(code="analog")
        >>> _ = first.aggregate([np.ones(2)])
        >>> second.load_state_dict(first.state_dict())
        >>> means = [air.aggregate([np.ones(2)]).mean.tolist() for air in (first, second)]
        >>> means[0] == means[1]
        True
        """
        try:
            loaded = State.model_validate(copied(dict(state)))
            then = dict(state["settings"])
            carries: Carries = {
                int(key): np.array(held, float) for key, held in state["carry"].items()
            }
            references = loaded.references
            blank = Blank.from_plain(state["blank"]) if state.get("blank") else None
        except (KeyError, TypeError, ValueError, AttributeError):
            raise SettingError("This is not what an AirComp's state_dict() gave.") from None
        if self._drew_its_seed and then.get("seed", self.seed) != self.seed:
            self._use_seed(then["seed"], self._receiver.receiver)
        now = self._config
        del now["diagnostics"]
        changed = [f"{key}={then[key]}" for key in now if then.get(key, now[key]) != now[key]]
        if changed:
            _warn(StateOfOtherSettings(", ".join(changed)))
        # References and other carries mean different things, and neither can stand for the other.
        are_references = bool(references.marks)
        if are_references != self._settings.difference_coding or not self._settings.carries:
            loaded = loaded.without_references()
            carries = {}
        elif are_references and references.marks.keys() != carries.keys():
            _warn(StateLacksReferences())
            loaded = loaded.without_references()
            carries = {}
        else:
            precision = choose_feedback(self._settings).precision
            carries = {client: held.astype(precision) for client, held in carries.items()}
        self._lasting = _Lasting(loaded, carries, blank)

    def download(self, model: Any, client: int | str) -> Any:
        """The model as that client gets it in the next round.

        Its update is then its trained model minus this one. It differs from `model` only under
        an impairment of the downlink, and shares no array with it.

        Parameters
        ----------
        model : array, or dicts and lists of arrays
            As for an update.
        client : int or str
            Its id, as in `aggregate`.

        Examples
        --------
        >>> air = AirComp(impairments="downlink:snr-db=20", seed=0)
        >>> round(float(air.download(np.ones(10**5), client=0).std()), 2)
        0.1
        """
        if not isinstance(client, numbers.Integral | str):
            raise SettingError(f"A client's id should be a whole number or text, not {client!r}.")
        given = to_tensors(model, client)
        tensors = {name: tensor.copy() for name, tensor in given.items() if tensor is not None}
        return like(
            [model], self._averaging.download(self._lasting.state, tensors, client_id(client))
        )

    def aggregate(
        self,
        updates: Iterable[Any] | Mapping[Any, Any],
        weights: Iterable[float] | Mapping[Any, float] | None = None,
    ) -> Received:
        """Run the next round, and decode the weighted mean of the clients that transmit.

        A call that fails or is interrupted changes nothing, so it can be made again.

        Parameters
        ----------
        updates : list, dict by client id, or array with a row for each client
            Each is the trained model minus the one before, or a gradient: an array, or dicts and
            lists of arrays, with None for a frozen one. In a list, update i is that of client i.
        weights : list, or dict by client id, optional
            Equal by default. A dict may name further clients. A pandas Series is read by index.

        Returns
        -------
        Received
            Its `mean` is sum(w_k * update_k) / sum(w_k) over those that transmit, plus the error.
            Under error feedback the divisor is the weight of all, since the others' updates arrive
            later. Under difference coding, each client counts with what the server last had of it.

        Examples
        --------
        >>> air = AirComp(snr_db=40, seed=0)
        >>> air.aggregate({3: np.ones(2), 7: -np.ones(2)}, weights={3: 3, 7: 1}).mean.tolist()
        [0.5, 0.5]
        """
        weights = by_index(weights, "weights")
        updates = as_given(updates)
        inputs = read_inputs(updates, weights)
        state, carries, blank = self._lasting
        if isinstance(updates, Mapping):
            absent = absent_weights(weights, inputs) if state.references.marks else {}
        else:
            self._warnings.of_a_list(len(inputs))
            # After a state was loaded, the first list may be shorter: the others have left.
            absent = dict.fromkeys(carries.keys() - inputs.keys(), 0.0) if inputs else {}
        if has_lost_weight(state.references, absent):
            state = state.without_references()
            carries = {}
        if inputs:
            tensors = next(iter(inputs.values())).tensors
            models = [client.update for client in inputs.values()]
        elif blank:
            tensors = blank.zeros()
            models = [blank.stand_ins]
        else:
            raise SettingError(
                "There are no updates, and no earlier ones whose shape the mean could take. Give "
                "one for each client."
            )
        self._check_tensors(tensors)
        played = self._averaging.play(state, carries, inputs, tensors)

        warn_of_twins(self, self._settings, played.state, self._warnings)
        mean = like(models, _in_dtypes(played.mean, tensors))
        slots = played.result.decoded if self._settings.groups > 1 else []
        groups = [like(models, _in_dtypes(slot.mean or {}, tensors)) for slot in slots]
        clients = {"client": [client.id for client in inputs.values()], **played.clients}
        received = Received(mean, played.result.metrics, None, clients, groups)
        self._lasting = _Lasting(played.state, played.carries, Blank.of(mean, tensors))
        return received

    def _check_tensors(self, tensors: Tensors) -> None:
        """A place for `over_the_air` to refuse them."""


def draw_seed() -> int:
    """Return a seed from the system's entropy."""
    return secrets.randbits(63)


def _in_dtypes(mean: Means, tensors: Tensors) -> Means:
    """The mean in the dtypes of the updates' tensors, or zeros if there is none."""
    cast = {}
    for name, model in tensors.items():
        if name not in mean:
            cast[name] = np.zeros(model.shape, model.dtype)
        elif mean[name].dtype != model.dtype:
            cast[name] = as_dtype(mean[name], model.dtype, model)
        else:
            cast[name] = mean[name]
    return cast


def _say(message: str) -> None:
    """Once, although a loop over seeds may change what follows its first sentence."""
    topic = message.partition(". ")[0]
    if topic not in _said:
        _said.add(topic)
        note(message)


def _warn(warning: RunWarning) -> None:
    """At the user's own line."""
    frame: Any = sys._getframe()  # noqa: SLF001
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("flower_aircomp."):
        frame = frame.f_back
        level += 1
    warnings.warn(str(warning), stacklevel=level)
