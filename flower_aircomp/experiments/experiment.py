"""One checked experiment, and what there is to say of it before it starts."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower_aircomp.base.text.digests import digest, digest_of_files
from flower_aircomp.base.user_code.plugins import files_of, load_plugins
from flower_aircomp.experiments import fingerprints
from flower_aircomp.experiments.corrections import last_correction
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.recording.formats import CORRECTION
from flower_aircomp.recording.options import idle_keys, options_of
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.job import settings_on_air
from flower_aircomp.runtimes.memory import check_memory
from flower_aircomp.runtimes.sources import source_fingerprint
from flower_aircomp.tasks.data.audit import Audit, audit
from flower_aircomp.tasks.model_file import model_file
from flower_aircomp.tasks.settings import TaskSettings


@dataclass(frozen=True)
class Experiment:
    """An app, every one of its settings in clean form, and where to run it."""

    app: App
    config: dict[str, Any]
    runtime: str
    workers: int | None = None

    @functools.cached_property
    def task(self) -> TaskSettings | None:
        """The reference app's settings, or None for another app."""
        return TaskSettings.from_config(self.config) if self.app.is_reference else None

    @functools.cached_property
    def air(self) -> dict[str, Any]:
        """Those of the plugin's settings that the run config has."""
        return AirSettings.given_in(self.config)

    @property
    def processes(self) -> int:
        """How many processes the clients run in."""
        clients: int = self.config["num-clients"]
        return min(self.workers or clients, clients)

    def _audit(self) -> Audit | None:
        return audit(*self.task.data) if self.task else None

    def check_resources(self) -> None:
        """Refuse what the machine, the data or the device would fail on later."""
        check_memory(self.runtime, self.processes)
        if self.task:
            audit(*self.task.data).dataset.check_model(self.task.model)
            self.task.check_torch()

    def data_mib(self) -> float:
        """Return the size of the data set in MiB, or 0 where that is not known."""
        data = self._audit()
        tables = data.dataset.tables if data else []
        return sum(4 * math.prod(table.shape) for table in tables) / 2**20

    def notes(self) -> list[str]:
        """Return sentences on how the data, the gains and another app's keys are read."""
        data = self._audit()
        air = settings_on_air(self.config)
        notes = data.dataset.notes if data else [AirSettings.describe(self.config)]
        radio = air.stages.notes(self.config["num-clients"]) if air else []
        return list(filter(None, [*notes, self._sample_note(), *radio]))

    def _sample_note(self) -> str:
        task = self.task
        if not task or task.fraction_train == 1:
            return ""
        return (
            f"With fraction-train={task.fraction_train:g}, {task.sampled_clients} of the "
            f"{task.num_clients} clients train in a round. Flower rounds the product down."
        )

    def warnings(self) -> list[str]:
        """Return warnings of settings that were changed to no effect, and of odd data."""
        unused = self.task.unused() if self.task else {}
        unused |= dict.fromkeys(idle_keys(self.config), "code=none")
        warnings = []
        for key, reason in sorted(unused.items()):
            if self.config[key] != self.app.defaults.get(key):
                setting = f"{key}={self.config[key]}" if key == "strategy" else key
                warnings.append(f"{setting} has no effect with {reason}.")
        if data := self._audit():
            warnings += data.warnings
        return warnings

    def fingerprints(self) -> dict[str, str]:
        """Return today's digests of the data, the app's source, the gains and the user's stages.

        Of another app's data, they cover the files that a setting with "data" in its name names.
        """
        prints = {"source": source_fingerprint(self.app)}
        if not self.app.is_reference:
            prints["components"] = digest([self.app.serverapp, self.app.clientapp])
        if data := self._audit():
            prints["data"] = data.fingerprint
        elif data_files := self._named_data_files():
            prints["data"] = digest_of_files(data_files)
        if air := settings_on_air(self.config):
            if gain_files := air.stages.channel.files:
                prints["gains"] = digest_of_files(gain_files)
            if release := last_correction(air, weights_may_change=not self.app.is_reference):
                prints[CORRECTION] = release
        model = model_file(self.task.model) if self.task else None
        if model:
            prints["model"] = fingerprints.of_files(files_of(Path(model[0])).values())
        return prints | fingerprints.of_stages(self.config)

    def _named_data_files(self) -> list[Path]:
        files = []
        for key, value in self.config.items():
            if "data" in key.lower() and isinstance(value, str):
                files += fingerprints.data_files(value, self.app.folder)
        return files

    def plugin_options(self) -> dict[str, Any]:
        """Return all options of the plugins' stages, for readers that must not run a plugin."""
        load_plugins(self.air.get("plugins"))
        options = {}
        for key in fingerprints.plugins_used(self.config):
            for option, value in options_of(key, self.air[key]).items():
                options[option] = value if type(value) in (bool, int, float) else str(value)
        return options
