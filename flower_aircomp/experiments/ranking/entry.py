"""A row of the ranking: one scheme on one radio within one budget, and its runs."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.experiments.grid import GridPoint
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.recording import options
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout

# Tails and padding may take a run so far over its budget.
_SLACK = 1.02
_BITS_A_NUMBER = 32
_SHARES_KEPT = ("compression.keep", "compression.length")
Factors = dict[str, float]
"""On "step", "rounds" and "rate", which are tuned, and on "power". One that is missing is 1."""


@dataclass(frozen=True, eq=False)
class Entry:
    """With no channel, it has no radio and no budget."""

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
        """Of the model."""
        return sum(one.size for one in self._model.values())

    def cell(self, factors: Factors, seed: int) -> GridPoint:
        """A trial. Raises `SettingError` if there can be none."""
        if self.unfair:
            raise SettingError(f"It sets {self.unfair}, which is the radio's or the task's.")
        more = self.tuned(factors) | self._louder(factors.get("power", 1))
        more |= {"seed": seed, "evaluate-every": 10**6}
        experiment = self.task.resolve(self.settings | more, resources=False)
        shown = ("code", "compression", "transceiver", "snr-db", "seed")
        return GridPoint(
            experiment, {k: experiment.config[k] for k in shown if k in experiment.config}
        )

    def _louder(self, factor: float) -> dict[str, float]:
        """The setting with which every client sends with so many times the power."""
        if factor == 1:
            return {}
        gain_db = 10 * math.log10(factor)
        stages = AirSettings.from_config(self._config({})).stages
        if stages.cell:
            return {"cell.power-dbm": _rounded(stages.cell.power_dbm + gain_db)}
        return {"snr-db": _rounded(stages.snr_db + gain_db)}

    def tuned(self, factors: Factors) -> dict[str, Any]:
        """The settings that the factors and the budget give."""
        more = self._rates(factors)
        share = factors.get("rounds", 1)
        known = self._options({})
        if share != 1 and "compression.keep" in known:
            more |= _kept(known, 1 / share)
            share = 1
        elif share != 1 and "code.repeat" in known:
            more["code.repeat"] = max(round(known["code.repeat"] / share), 1)
            share = 1
        more |= self._work(self._config(more), min(share, 1) if self.budget else share)
        return more | self._filling(more)

    def _options(self, more: dict[str, Any]) -> dict[str, Any]:
        config = self._config(more)
        of_compression = options.options_of("compression", config["compression"])
        return of_compression | options.options_of("code", config["code"])

    def _rates(self, factors: Factors) -> dict[str, Any]:
        """The clients' learning rate and the server's step, where a factor changes them."""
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
        """As many rounds as fit, or this `share` of them, and the task's local work over those."""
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
        each = -(-total // rounds)
        return {"num-server-rounds": min(rounds, round(total / each)), key: each}

    def _filling(self, more: dict[str, Any]) -> dict[str, float]:
        """The larger share of the values that takes up what whole rounds leave of the budget."""
        known = self._options(more)
        if self.budget is None or "compression.keep" not in known:
            return {}
        config = self._config(more)
        a_round = self.budget * self.parameters / more["num-server-rounds"]
        factor = (a_round - self._side_uses(config)) / self._uses(config)
        if factor <= 1:
            return {}
        larger = _kept(known, factor)
        filled = self._config(more | larger)
        fits = self._uses(filled) + self._side_uses(filled) <= _SLACK * a_round
        return larger if fits else {}

    def _uses(self, config: dict[str, Any]) -> int:
        """The channel uses of a round's signals."""
        air = AirSettings.from_config(config)
        if air.stages.radios.informs_clients and not self.clients_know:
            raise SettingError("Its clients need to know their gains.")
        code = air.stages.code
        clients = _sampled_clients(config)
        bands = max(code.band_count(clients), min(air.groups, clients))
        return code.uses(self._starts(air)[-1]) * bands

    def _side_uses(self, config: dict[str, Any]) -> float:
        """Those of its side information, at the sum capacity of the multiple access channel."""
        air = AirSettings.from_config(config)
        clients = _sampled_clients(config)
        snr = 10 ** (air.stages.snr_db / 10)
        capacity = math.log2(1 + clients * air.stages.antennas * snr) / 2
        return clients * self._side_bits(air) / capacity

    def _side_bits(self, air: AirSettings) -> int:
        """What one client reports in one round: its ranges, and its norm."""
        has_ranges = isinstance(air.bound, str) and not isinstance(air.stages.code, Vote)
        ranges = len(self._starts(air)) - 1 if has_ranges else 0
        return _BITS_A_NUMBER * (ranges + air.stages.radios.needs_norms)

    def _starts(self, air: AirSettings) -> list[int]:
        return sent_starts(air.stages.compression, Layout.of(self._model, air.bypass).starts)

    def terms(self, factors: Factors) -> dict[str, Any]:
        """What it needs beside its signals. The `side_uses` are for a parameter, in a whole run."""
        if self.budget is None:
            return {}
        config = self._config(self.tuned(factors))
        air = AirSettings.from_config(config)
        stages = air.stages
        radios = stages.radios
        pilots = "server" if radios.knows_gains else "nobody"
        return {
            "limit": "peak" if stages.code.peak_limited and radios.peak_limited else "average",
            "antennas": stages.antennas,
            "side_bits": self._side_bits(air),
            "side_uses": self._side_uses(config) * config["num-server-rounds"] / self.parameters,
            "pilots": "clients" if radios.informs_clients else pilots,
        }


def _sampled_clients(config: dict[str, Any]) -> int:
    return max(1, int(config["num-clients"] * config["fraction-train"]))


def _kept(known: dict[str, Any], factor: float) -> dict[str, float]:
    """The options with which a compression keeps so many times as much."""
    return {key: min(_rounded(known[key] * factor), 1.0) for key in _SHARES_KEPT if key in known}


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
