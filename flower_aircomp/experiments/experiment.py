"""One checked experiment, and what there is to say of it before it starts."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.launching import UnusedSetting
from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.processes.forking import can_fork
from flower_aircomp.base.specs import clean_key
from flower_aircomp.base.text.digests import digest_of_files
from flower_aircomp.base.user_code.plugins import load_plugins
from flower_aircomp.config import run_config
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.experiments import fingerprints
from flower_aircomp.results.spec_options import idle_keys, options_of
from flower_aircomp.runtimes.app import App
from flower_aircomp.runtimes.memory import check_memory, cores
from flower_aircomp.store import user_files
from flower_aircomp.store.formats import RESULTS_VERSION
from flower_aircomp.tasks.data.audit import Audit, audit
from flower_aircomp.tasks.settings import TaskSettings


@dataclass(frozen=True)
class Experiment:
    """An app, every one of its settings in clean form, and where to run it."""

    app: App
    config: dict[str, Any]
    runtime: str
    workers: int | None = None
    marks: dict[str, Any] = field(default_factory=dict)
    """Its place in a comparison; see `store.tuned.MARKS`."""

    @functools.cached_property
    def task(self) -> TaskSettings | None:
        """The reference app's settings, or None for another app."""
        return TaskSettings.from_config(self.config) if self.app.is_reference else None

    @functools.cached_property
    def air(self) -> AirSettings:
        """The plugin's settings. An app's strategy may have others as keywords."""
        return run_config.settings_in(self.config)

    @property
    def chosen_workers(self) -> int | None:
        """How many processes hold the clients, or None for one each.

        The reference app's results do not depend on that number. Each process would hold its own
        context in a GPU's memory, so there the clients share one. Without a fork server each would
        load torch by itself, so they share one for each core.
        """
        if self.workers or self.runtime != "local" or not self.task:
            return self.workers
        if self.task.device != "cpu":
            return 1
        return None if can_fork() else cores()

    @property
    def processes(self) -> int:
        """How many processes the clients run in."""
        clients: int = self.config["num-clients"]
        return min(self.chosen_workers or clients, clients)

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
        notes = data.dataset.notes if data else [run_config.describe(self.config)]
        radio = (
            self.air.stages.notes(self.config["num-clients"]) if self.air.names_a_channel else []
        )
        return list(filter(None, [*notes, self._sample_note(), *radio]))

    def _sample_note(self) -> str:
        task = self.task
        if not task or task.fraction_train == 1:
            return ""
        return (
            f"With fraction-train={task.fraction_train:g}, {task.sampled_clients} of the "
            f"{task.num_clients} clients train in a round."
        )

    def idle_keys(self) -> dict[str, str]:
        """Return the keys that have no effect here, each with the setting that is the reason."""
        unused = self.task.unused() if self.task else {}
        return unused | dict.fromkeys(idle_keys(self.config), "code=none")

    def warnings(self) -> list[RunWarning]:
        """Return warnings of settings that were changed to no effect, and of odd data."""
        unused = self.idle_keys()
        defaults = {clean_key(key): value for key, value in self.app.defaults.items()}
        for key, value in run_config.definition_in(self.config).items():
            defaults |= dict.fromkeys((key, PREFIX + key), value)
        warnings: list[RunWarning] = []
        for key, reason in sorted(unused.items()):
            if self.config[key] != defaults.get(clean_key(key)):
                setting = f"{key}={self.config[key]}" if key == "strategy" else key
                warnings.append(UnusedSetting(setting, reason))
        if data := self._audit():
            warnings += data.warnings
        return warnings

    @property
    def data_reading(self) -> str:
        """Names this command's reading of the data; see `Audit.reading`."""
        data = self._audit()
        return data.reading if data else ""

    @functools.cached_property
    def stored_config(self) -> dict[str, Any]:
        """The run config as a run folder holds it, which names the copies of the user's files."""
        return user_files.moved(self.config, user_files.COPIES, self.app.is_reference)

    def fingerprints(self) -> dict[str, str]:
        """Return the results version, and digests of the reference app's data and of the gains."""
        prints = {"results": RESULTS_VERSION}
        if data := self._audit():
            prints["data"] = data.fingerprint
            prints["shape"] = "x".join(map(str, data.dataset.shape))
        if self.air.gain_files:
            prints["gains"] = digest_of_files(self.air.gain_files)
        return prints

    def files(self) -> dict[str, str]:
        """Return the digests of the user's files. It is empty for a run with our code alone.

        The code counts as it is now. Other files count as they were at the first call, since an
        app may write to them while a comparison is under way.
        """
        return self._other_files | fingerprints.of_code(self.app, self.config)

    @functools.cached_property
    def _other_files(self) -> dict[str, str]:
        return fingerprints.of_bundle(self.app) | fingerprints.of_named_files(self.app, self.config)

    def plugin_options(self) -> dict[str, Any]:
        """Return all options of the plugins' stages, for readers that must not run a plugin."""
        load_plugins(self.air.plugins)
        options = {}
        for key in fingerprints.plugins_used(self.config):
            for option, value in options_of(key, run_config.given_in(self.config)[key]).items():
                options[option] = value if type(value) in (bool, int, float) else str(value)
        return options
