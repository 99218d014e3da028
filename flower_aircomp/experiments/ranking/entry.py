"""A row of the ranking: one scheme on one radio within one budget, and its runs."""

import functools
from dataclasses import dataclass
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.codes.families.vote import Vote
from flower_aircomp.experiments.grid import Cell
from flower_aircomp.experiments.settings import RequestedSettings
from flower_aircomp.plugin.arrays import views
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.recording import options
from flower_aircomp.uplink.compressing import sent_starts
from flower_aircomp.uplink.layout import Layout

# Tails and padding may take a run so far over its budget.
_SLACK = 1.02
_BITS_A_NUMBER = 32
Factors = dict[str, float]
"""On the options "step", "rounds" and "rate". One that is missing is 1."""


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

    def cell(self, factors: Factors, seed: int) -> Cell:
        """A trial. Raises `SettingError` if there can be none."""
        if self.unfair:
            raise SettingError(f"It sets {self.unfair}, which is the radio's or the task's.")
        more = self.tuned(factors) | {"seed": seed, "evaluate-every": 10**6}
        experiment = self.task.resolve(self.settings | more, resources=False)
        shown = ("code", "compression", "transceiver", "snr-db", "seed")
        return Cell(experiment, {k: experiment.config[k] for k in shown if k in experiment.config})

    def tuned(self, factors: Factors) -> dict[str, Any]:
        """The settings that the factors and the budget give."""
        config, more = self._config({}), dict[str, Any]()
        if (rate := factors.get("rate", 1)) != 1:
            more["learning-rate"] = _rounded(config["learning-rate"] * rate)
        if (step := factors.get("step", 1)) != 1:
            if config["strategy"] == "fedavg":
                more |= {"strategy": "fedavgm", "server-momentum": 0.0, "server-learning-rate": 1}
            usual = 1.0 if more.get("strategy", config["strategy"]) == "fedavgm" else 0.1
            own = (config | more)["server-learning-rate"]
            more["server-learning-rate"] = _rounded((usual if own == "auto" else own) * step)
        share = factors.get("rounds", 1)
        known = options.options_of("compression", config["compression"])
        known |= options.options_of("code", config["code"])
        if share != 1 and "compression.keep" in known:
            for key in {"compression.keep", "compression.length"} & known.keys():
                more[key] = min(_rounded(known[key] / share), 1.0)
            share = 1
        elif share != 1 and "code.repeat" in known:
            more["code.repeat"], share = max(round(known["code.repeat"] / share), 1), 1
        return more | self._work(self._config(more), min(share, 1) if self.budget else share)

    def _work(self, config: dict[str, Any], share: float) -> dict[str, int]:
        """As many rounds as fit, or this `share` of them, and the task's local work over those."""
        task = self.task.resolve(resources=False).config
        rounds = config["num-server-rounds"]
        if self.budget is not None:
            fit = int(_SLACK * self.budget * self.parameters / self._uses(config))
            if not fit:
                raise SettingError("One round takes more than this budget.")
            capped = "num-server-rounds" in self.settings or task["update"] == "gradient"
            rounds = min(fit, rounds) if capped else fit
        rounds, key = (
            max(round(rounds * share), 1),
            "local-steps" if task["local-steps"] else "local-epochs",
        )
        if task["update"] == "gradient":  # a round is then one step
            return {"num-server-rounds": rounds}
        total = task["num-server-rounds"] * task[key]
        each = -(-total // rounds)
        return {"num-server-rounds": min(rounds, round(total / each)), key: each}

    def _uses(self, config: dict[str, Any]) -> int:
        air = AirSettings.from_config(config)
        if air.stages.radios.informs_clients and not self.clients_know:
            raise SettingError("Its clients need to know their gains.")
        code, clients = (
            air.stages.code,
            max(1, int(config["num-clients"] * config["fraction-train"])),
        )
        bands = max(code.band_count(clients), min(air.groups, clients))
        return code.uses(self._starts(air)[-1]) * bands

    def _starts(self, air: AirSettings) -> list[int]:
        return sent_starts(air.stages.compression, Layout.of(self._model, air.bypass).starts)

    def terms(self, factors: Factors) -> dict[str, Any]:
        """What it needs beside its channel uses. The bits are one client's in one round."""
        if self.budget is None:
            return {}
        air = AirSettings.from_config(self._config(self.tuned(factors)))
        stages, radios = air.stages, air.stages.radios
        ranged = isinstance(air.bound, str) and not isinstance(stages.code, Vote)
        return {
            "limit": "peak" if stages.code.peak_limited and radios.peak_limited else "average",
            "antennas": draw_links(stages.channel, 0, 1, [])[0].shape[2],
            "side_bits": _BITS_A_NUMBER
            * ((len(self._starts(air)) - 1) * ranged + radios.needs_norms),
            "pilots": "clients"
            if radios.informs_clients
            else "server"
            if radios.knows_gains
            else "nobody",
        }


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
