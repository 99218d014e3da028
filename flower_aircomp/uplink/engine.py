"""The receiver's side of an uplink over a whole run. `AirComp` and a Flower strategy hold one."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.channels.slot import Power
from flower_aircomp.uplink.batchnorm import running_statistics
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout, Tensors, matches
from flower_aircomp.uplink.observers.exact_mean import TotalError
from flower_aircomp.uplink.observers.warnings import Warnings
from flower_aircomp.uplink.receiver.mean import Mean, average
from flower_aircomp.uplink.receiver.slot import Read, Uplink, round_metrics
from flower_aircomp.uplink.result import RoundResult
from flower_aircomp.uplink.scaling.scale import Ranges, Scale, slopes_of
from flower_aircomp.uplink.sender.update import Sizes
from flower_aircomp.uplink.settings import RoundSettings
from flower_aircomp.uplink.state import State

_MEASURED = ("aircomp-power", "aircomp-peak-power", "aircomp-energy", "aircomp-joules")


@dataclass(frozen=True)
class Offer:
    """All that the receiver learns of a client's update beside the channel."""

    weight: float
    sizes: Sizes
    bypassed: Tensors


Offers = Mapping[int, Offer]
"""By the client's key, in the order of the keys."""


class Engine:
    """A round is `begin`, a slot for each group that `deal` gives, and `finish`.

    A slot is `plan` once or more, `decode` if anyone was heard, and `close`.
    """

    def __init__(self, settings: RoundSettings, warn: Callable[[str], None]) -> None:
        self.settings, self.state, self.warnings = settings, State(), Warnings(settings, warn)
        self._hidden = HiddenState()

    def begin(self, number: int) -> None:
        """Start a round. One that was played before starts the run's history anew."""
        if number <= self.state.round:
            self.state.last_used, self.state.energy, self.state.stages = {}, {}, {}
            self.state.privacy_loss = {}
            self.warnings.of_a_repeated_round(number)
        self.state.round, stages = number, self.settings.stages
        self._hidden = HiddenState(stages.compression, stages.code, stages.channel, stages.radios)

    def spared(self, tensors: Tensors, are_a_model: bool) -> list[str]:
        """Those that bypass the channel as BatchNorm's statistics, whatever their names.

        A tensor is judged once, since training changes the values that give it away.
        """
        known, bypass = self.state.statistics, self.settings.bypass
        if new := [name for name in tensors if name not in known]:
            found = running_statistics(tensors, by_value=are_a_model)
            known |= {name: found.get(name, "") for name in new}
        spared = [name for name in tensors if known[name] and matches(known[name], bypass)]
        self.warnings.of_statistics([name for name in spared if not matches(name, bypass)])
        return spared

    def deal(self, weights: Mapping[int, float]) -> list[list[int]]:
        """The clients of each slot. There is always one, and no other is empty."""
        invited = sorted(key for key in weights if weights[key])
        if (count := min(self.settings.groups, len(invited))) < 2:
            return [invited]
        order = generator(self.settings.seed, "groups", self.state.round).permutation(len(invited))
        return [
            [invited[index] for index in np.sort(order[group::count])] for group in range(count)
        ]

    def plan(
        self, layout: Layout, weights: Mapping[int, float], offers: Offers | None, group: int = 0
    ) -> Uplink:
        """A slot for these clients. Without `offers`, `scale_ahead` must have given a scale."""
        stages, known = self.settings.stages, None
        if stages.transceiver.needs_norms:
            assert offers is not None
            invited = [key for key in offers if weights.get(key)]
            known = (
                {key: offers[key].sizes for key in invited},
                self._scale(layout, invited, offers),
            )
        number, diagnostics = self.state.round, self.settings.diagnostics
        most = None
        if mechanism := self.settings.mechanism:
            wanted = mechanism.multiplier
            most = 20 * math.log10(self._multiplier(layout, 0) / wanted) if wanted else math.inf
        return Uplink(
            stages, number, layout.starts, weights, diagnostics, self.state, known, group, most
        )

    def _private_level(self, layout: Layout) -> float:
        assert self.settings.mechanism
        count = sent_starts(self.settings.stages.compression, layout.starts)[-1]
        return self.settings.mechanism.level(self.settings.bound, count)

    def _multiplier(self, layout: Layout, snr_db: float) -> float:
        assert self.settings.mechanism
        code, level = self.settings.stages.code, self._private_level(layout)
        return self.settings.mechanism.noise_multiplier(code, level, snr_db)

    def scale(self, uplink: Uplink, layout: Layout, offers: Offers) -> Scale:
        """How the selected clients bring their updates into the code's range."""
        return uplink.scale or self._scale(layout, uplink.selected, offers)

    def _scale(self, layout: Layout, keys: Sequence[int], offers: Offers) -> Scale:
        ahead = self.scale_ahead(layout, {key: offers[key].weight for key in keys})
        return ahead or Scale(_ranges([offers[key] for key in keys]).levels)

    def scale_ahead(self, layout: Layout, weights: Mapping[int, float]) -> Scale | None:
        """The scale, if it can be fixed without a look at this round's updates."""
        bound, state = self.settings.bound, self.state
        parts = len(sent_starts(self.settings.stages.compression, layout.starts)) - 1
        if not isinstance(bound, str):
            return Scale.fixed(bound, parts, list(weights.values()))
        if self.settings.mechanism:
            return Scale([max(weights.values(), default=0.0) * self._private_level(layout)] * parts)
        if bound != "previous" or not state.ranges or len(state.ranges.peaks) != parts:
            return None
        alike = (state.layout or layout).digest == layout.digest and state.knows(weights)
        alike = alike and (all(state.ranges.levels) or not state.ranges.slopes)
        # The receiver's gain makes up for all that a saturating code cuts off.
        peaks = None if state.ranges.slopes else state.ranges.peaks
        return Scale(state.ranges.levels, peaks, slopes=state.ranges.slopes) if alike else None

    def decode(
        self,
        uplink: Uplink,
        read: Read,
        heard: Sequence[int],
        scale: Scale,
        layout: Layout,
        bases: Tensors,
        offers: Offers,
        total: TotalError | None,
    ) -> tuple[dict[str, NDArray[Any]], dict[str, float]]:
        """Each tensor's base plus its mean, and the metrics of the errors.

        A client may be `heard` and its offer lost. Whole numbers come back as float64.
        """
        mean, told = Mean(layout, bases), {key: offers[key] for key in heard if key in offers}
        sizes = {key: offer.sizes for key, offer in told.items()}
        weights, saturation = (
            [one.weight for one in told.values()],
            self.settings.stages.code.saturation,
        )
        if not scale.slopes:
            slopes = slopes_of([*sizes.values()], weights, scale.units, saturation)
            scale = replace(scale, slopes=slopes)
        metrics = uplink.decode(
            read, heard, scale, total.before(mean.take) if total else mean.take, sizes
        )
        for name in layout.bypassed:
            own, dtype = (
                [one.bypassed[name] for one in told.values()],
                np.dtype(layout.dtypes[name]),
            )
            anchor = bases[name] if name in bases else own[0]
            values = average(own, weights, anchor) if own else anchor
            mean.tensors[name] = np.asarray(values, dtype if dtype.kind in "fc" else np.float64)
        return mean.tensors, metrics

    def close(self, layout: Layout, uplink: Uplink, powers: Mapping[int, Power]) -> None:
        """Take in a slot that counted, with the powers of those heard."""
        self.state.advance(uplink.outcome(powers))
        if uplink.shrinks:
            self.warnings.of_shrinking()
        if self.settings.mechanism and powers:
            heaviest, loss = (
                max(map(uplink.weights.__getitem__, uplink.selected)),
                self.state.privacy_loss,
            )
            multiplier = self._multiplier(layout, uplink.best_snr_db)
            for key in powers:
                inverse = uplink.weights[key] / heaviest / multiplier if multiplier else math.inf
                loss[key] = loss.get(key, 0.0) + inverse**2

    def metrics(self, result: RoundResult, silenced: int, skipped: bool) -> dict[str, float]:
        """All of a round's, even of one that opened no slot."""
        settings, heard = self.settings, len(result.powers)
        metrics = round_metrics(settings.stages, heard, silenced, skipped) | result.metrics()
        if settings.mechanism:
            worst = max(self.state.privacy_loss.values(), default=0.0)
            metrics["aircomp-epsilon"] = settings.mechanism.epsilon(worst)
            metrics.pop("aircomp-clipped", None)
            if worst == math.inf:
                self.warnings.once(
                    "epsilon", "With no noise there is no privacy: epsilon is infinite."
                )
        return {k: v for k, v in metrics.items() if settings.tells_energy or k not in _MEASURED}

    def finish(self, layout: Layout, offers: Offers) -> None:
        """Take in a round's offers."""
        state = self.state
        state.weights.update({key: offer.weight for key, offer in offers.items()})
        before = state.ranges
        if weighty := [offer for offer in offers.values() if offer.weight]:
            state.layout, state.ranges = (
                layout,
                _ranges(weighty, self.settings.stages.code.saturation),
            )
            if before and before.slopes and self.settings.bound == "previous":
                self.warnings.of_levels(sum(before.levels), sum(state.ranges.levels))
            state.fresh_peak = fresh_peak(offers)
            self.warnings.of_updates(layout, [offer.sizes for offer in weighty], state.statistics)
        for stage, place in self._hidden.changes():
            self.warnings.of_hidden_state(stage.name, place)

    def count(self, keys: Collection[int]) -> None:
        """The model has taken in these clients' updates."""
        self.state.last_used.update(dict.fromkeys(keys, self.state.round))


def _ranges(offers: Sequence[Offer], saturation: float | None = None) -> Ranges:
    return Ranges.of(
        [offer.sizes for offer in offers], [offer.weight for offer in offers], saturation
    )


def fresh_peak(offers: Offers) -> float:
    """The largest weighted magnitude, before the carry and the compression."""
    return max((offer.weight * offer.sizes.fresh_peak for offer in offers.values()), default=0.0)
