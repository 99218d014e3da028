"""A row of the ranking: one scheme on one radio within one budget, and its runs."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.config import run_config
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.experiments.tuning import Combination
from flower_aircomp.plugin.arrays import views
from flower_aircomp.results import spec_options
from flower_aircomp.schemes.needs import has_gains
from flower_aircomp.schemes.scheme import THRESHOLDS
from flower_aircomp.tasks.settings import TaskSettings
from flower_aircomp.uplink import side_information
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout

# Tails and padding may take a run so far over its budget.
_SLACK = 1.02
_SHARES_KEPT = ("compression.keep", "compression.length")
_STEPS = 3
"""Tuning may multiply or divide by its ratio so many times."""
_MULTIPLIERS = ("step", "rounds", "rate", "power")
Factors = dict[str, Any]
"""The `_MULTIPLIERS`, which are 1 by default, and any settings that a run has beside them."""


@dataclass(frozen=True, eq=False)
class Entry:
    """One scheme on one radio within one budget. With no channel it has neither."""

    scheme: str
    column: str
    radio: str
    snr_db: float | None
    budget: float | None
    task: RequestedSettings
    settings: dict[str, Any]
    clients_know: bool = True
    unfair: str = ""
    """A setting of the scheme's own that must be the same for all."""

    def _config(self, more: dict[str, Any]) -> dict[str, Any]:
        return self.task.resolve(self.settings | more, resources=False).config

    @functools.cached_property
    def _model(self) -> dict[str, Any]:
        from flower_aircomp.tasks.task import Task

        return views(Task(self._config({})).initial_arrays())

    @property
    def parameters(self) -> int:
        """How many parameters the model has."""
        return sum(array.size for array in self._model.values())

    @property
    def axes(self) -> dict[str, Any]:
        """The row and the column that it has in the ranking's table."""
        return {"scheme": self.scheme} | ({"radio": self.column} if self.column else {})

    def combination(self, ratio: float) -> Combination:
        """Return what is tuned for it. Each multiplier moves in steps of `ratio`."""
        factors = [_rounded(ratio**power) for power in range(-_STEPS, _STEPS + 1)]
        space: dict[str, Sequence[Any]] = {"step": factors, "rounds": factors[::-1]}
        start = [_STEPS, _STEPS]
        if self._has_a_free_threshold():
            space["transceiver.threshold"] = THRESHOLDS
            start.append(THRESHOLDS.index(0.1))
        return Combination(space | {"rate": factors}, (*start, _STEPS), self.point)

    def _has_a_free_threshold(self) -> bool:
        """Whether it inverts a fading channel above a threshold that it does not set itself."""
        air = run_config.settings_in(self._config({}))
        if not air.has_channel or not has_gains(air.stages.channel):
            return False
        is_set = "threshold" in f"{air.transceiver} {air.channel}"
        return spec_options.takes(air.transceiver, "transceiver.threshold") and not is_set

    def point(self, factors: Factors) -> GridPoint:
        """Return the grid point of one run. Raises `SettingError` if there can be none."""
        if self.unfair:
            raise SettingError(f"It sets {self.unfair}, which must be the same for all schemes.")
        more = self.tuned(factors) | self._louder(factors.get("power", 1))
        more["evaluate-every"] = 10**6
        if self.budget:
            more["max-channel-uses"] = _SLACK * self.budget * self.parameters
        experiment = self.task.resolve(self.settings | more, resources=False)
        return GridPoint(experiment, self.axes | {"seed": experiment.config["seed"]})

    def _louder(self, factor: float) -> dict[str, float]:
        """Return the setting with which every client sends with `factor` times the power."""
        if factor == 1:
            return {}
        gain_db = 10 * math.log10(factor)
        stages = run_config.settings_in(self._config({})).stages
        if stages.cell:
            return {"cell.power-dbm": _rounded(stages.cell.power_dbm + gain_db)}
        return {"snr-db": _rounded(stages.snr_db + gain_db)}

    def tuned(self, factors: Factors) -> dict[str, Any]:
        """Return the settings that the factors and the budget give."""
        more = {key: value for key, value in factors.items() if key not in _MULTIPLIERS}
        more |= self._rates(factors)
        share = factors.get("rounds", 1)
        stage_options = self._options({})
        if share != 1 and "compression.keep" in stage_options:
            more |= _kept(stage_options, 1 / share)
            share = 1
        elif share != 1 and "code.repeat" in stage_options:
            more["code.repeat"] = max(round(stage_options["code.repeat"] / share), 1)
            share = 1
        more |= self._work(self._config(more), min(share, 1) if self.budget else share)
        return more | self._filling(more)

    def _options(self, more: dict[str, Any]) -> dict[str, Any]:
        config = self._config(more)
        of_compression = spec_options.options_of("compression", config["compression"])
        return of_compression | spec_options.options_of("code", config["code"])

    def _rates(self, factors: Factors) -> dict[str, Any]:
        """Return the clients' learning rate and the server's step, where a factor changes them."""
        config = self._config({})
        more: dict[str, Any] = {}
        if "rate" in factors and factors["rate"] != 1:
            more["learning-rate"] = _rounded(config["learning-rate"] * factors["rate"])
        if "step" in factors and factors["step"] != 1:
            if config["strategy"] == "fedavg":
                more |= {"strategy": "fedavgm", "server-momentum": 0.0, "server-learning-rate": 1}
            usual = 1.0 if more.get("strategy", config["strategy"]) == "fedavgm" else 0.1
            given = (config | more)["server-learning-rate"]
            step = usual if given == "auto" else given
            more["server-learning-rate"] = _rounded(step * factors["step"])
        return more

    def _work(self, config: dict[str, Any], share: float) -> dict[str, int]:
        """Return the rounds that fit, or this `share` of them, and the local work in each."""
        task = self.task.resolve(resources=False).config
        rounds = config["num-server-rounds"]
        if self.budget is not None:
            a_round = self._uses(config) + self._side_uses(config)
            fit = int(_SLACK * self.budget * self.parameters / a_round)
            if not fit:
                raise SettingError("One round takes more than this budget.")
            capped = "num-server-rounds" in self.settings or task["update"] == "gradient"
            rounds = min(fit, rounds) if capped else fit
        rounds = max(round(rounds * share), 1)
        if task["update"] == "gradient":  # a round is then one step
            return {"num-server-rounds": rounds}
        key = "local-steps" if task["local-steps"] else "local-epochs"
        total = task["num-server-rounds"] * task[key]
        per_round = -(-total // rounds)
        return {"num-server-rounds": min(rounds, round(total / per_round)), key: per_round}

    def _filling(self, more: dict[str, Any]) -> dict[str, float]:
        """Return a larger share of the values, to use what whole rounds leave of the budget."""
        stage_options = self._options(more)
        if self.budget is None or "compression.keep" not in stage_options:
            return {}
        config = self._config(more)
        a_round = self.budget * self.parameters / more["num-server-rounds"]
        factor = (a_round - self._side_uses(config)) / self._uses(config)
        if factor <= 1:
            return {}
        larger = _kept(stage_options, factor)
        filled = self._config(more | larger)
        fits = self._uses(filled) + self._side_uses(filled) <= _SLACK * a_round
        return larger if fits else {}

    def _uses(self, config: dict[str, Any]) -> int:
        """Return the channel uses of a round's signals."""
        air = run_config.settings_in(config)
        if air.stages.fitted_transceiver.informs_clients and not self.clients_know:
            raise SettingError("Its clients need to know their gains.")
        code = air.stages.code
        clients = _sampled_clients(config)
        bands = max(code.band_count(clients), min(air.groups, clients))
        return code.uses(sent_starts(air.stages.compression, self._layout(air).starts)[-1]) * bands

    def _side_uses(self, config: dict[str, Any]) -> float:
        """Return a round's uses for side information."""
        air = run_config.settings_in(config)
        clients = _sampled_clients(config)
        return side_information.uses_for(air, clients, clients * self._side_bits(air))

    def _side_bits(self, air: AirSettings) -> int:
        return side_information.bits_of_a_client(air, self._layout(air))

    def _layout(self, air: AirSettings) -> Layout:
        return Layout.of(self._model, air.bypass_patterns)

    def terms(self, factors: Factors) -> dict[str, Any]:
        """Return what it needs beside its signals. `side_uses` are a run's, for each parameter."""
        if self.budget is None:
            return {}
        config = self._config(self.tuned(factors) | self._louder(factors.get("power", 1)))
        air = run_config.settings_in(config)
        stages = air.stages
        transceiver = stages.fitted_transceiver
        pilots = "server" if transceiver.knows_gains else "nobody"
        return {
            "limit": "peak" if stages.code.peak_limited and transceiver.peak_limited else "average",
            "antennas": stages.antennas,
            "side_bits": self._side_bits(air),
            "side_uses": self._side_uses(config) * config["num-server-rounds"] / self.parameters,
            "pilots": "clients" if transceiver.informs_clients else pilots,
        }


def _sampled_clients(config: dict[str, Any]) -> int:
    return TaskSettings.from_config(config).sampled_clients


def _kept(stage_options: dict[str, Any], factor: float) -> dict[str, float]:
    """Return the options with which a compression keeps `factor` times as much."""
    return {
        key: min(_rounded(stage_options[key] * factor), 1.0)
        for key in _SHARES_KEPT
        if key in stage_options
    }


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
