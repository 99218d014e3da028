"""A row of the ranking: one scheme on one radio within one budget, and its runs."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.config import run_config
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.plugin.arrays import views
from flower_aircomp.results import spec_options
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout

# Tails and padding may take a run so far over its budget.
_SLACK = 1.02
_BITS_A_NUMBER = 32
_SHARES_KEPT = ("compression.keep", "compression.length")
Factors = dict[str, float]
"""Multipliers of "step", "rounds" and "rate", which are tuned, and of "power". The default is 1."""


@dataclass(frozen=True, eq=False)
class Entry:
    """One scheme on one radio within one budget. With no channel it has neither."""

    scheme: str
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

    def point(self, factors: Factors, seed: int) -> GridPoint:
        """Return the grid point of one trial. Raises `SettingError` if there can be none."""
        if self.unfair:
            raise SettingError(f"It sets {self.unfair}, which is the radio's or the task's.")
        more = self.tuned(factors) | self._louder(factors.get("power", 1))
        more |= {"seed": seed, "evaluate-every": 10**6}
        experiment = self.task.resolve(self.settings | more, resources=False)
        shown = ("code", "compression", "transceiver", "snr-db", "seed")
        return GridPoint(
            experiment, {key: experiment.config[key] for key in shown if key in experiment.config}
        )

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
        more = self._rates(factors)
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
        return code.uses(self._starts(air)[-1]) * bands

    def _side_uses(self, config: dict[str, Any]) -> float:
        """Return a round's uses for side information, at the channel's sum capacity."""
        air = run_config.settings_in(config)
        clients = _sampled_clients(config)
        snr = 10 ** (air.stages.snr_db / 10)
        capacity = math.log2(1 + clients * air.stages.antennas * snr) / 2
        return clients * self._side_bits(air) / capacity

    def _side_bits(self, air: AirSettings) -> int:
        """Return the bits that one client reports in one round: its ranges, and its norm."""
        has_ranges = isinstance(air.bound, str) and not isinstance(air.stages.code, Vote)
        ranges = len(self._starts(air)) - 1 if has_ranges else 0
        return _BITS_A_NUMBER * (ranges + air.stages.needs_norms)

    def _starts(self, air: AirSettings) -> list[int]:
        return sent_starts(
            air.stages.compression, Layout.of(self._model, air.bypass_patterns).starts
        )

    def terms(self, factors: Factors) -> dict[str, Any]:
        """Return what it needs beside its signals. `side_uses` are a run's, for each parameter."""
        if self.budget is None:
            return {}
        config = self._config(self.tuned(factors))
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
    return max(1, int(config["num-clients"] * config["fraction-train"]))


def _kept(stage_options: dict[str, Any], factor: float) -> dict[str, float]:
    """Return the options with which a compression keeps `factor` times as much."""
    return {
        key: min(_rounded(stage_options[key] * factor), 1.0)
        for key in _SHARES_KEPT
        if key in stage_options
    }


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
