"""One run's results."""

import contextlib
import functools
import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.errors import AirCompError, SettingError
from flower_aircomp.base.events.event import Failure
from flower_aircomp.base.events.results import Diverged, RunFailed
from flower_aircomp.base.keys import PLUGINS_KEY, readable
from flower_aircomp.base.registry import REGISTRIES
from flower_aircomp.base.specs import split_spec
from flower_aircomp.base.user_code.plugins import split_files
from flower_aircomp.channels.cell_registry import NO_CELL, make_cell
from flower_aircomp.codes import Code, Frame
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.config import run_config
from flower_aircomp.config.budget import NO_LIMIT, Budget
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.metrics import GAP, TOTAL_MSE_DB
from flower_aircomp.impairments.chain import NO_IMPAIRMENTS, Chain
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.results import findings, spec_options
from flower_aircomp.runtimes.app import App
from flower_aircomp.store.columns import Row
from flower_aircomp.store.folder import RunFolder
from flower_aircomp.store.formats import GAIN_ERROR
from flower_aircomp.store.tuned import Tuned
from flower_aircomp.store.user_files import with_paths
from flower_aircomp.uplink.observers.client_table import SHARES, in_units
from flower_aircomp.uplink.observers.warnings import is_mostly_quantization

if TYPE_CHECKING:
    import pandas as pd


def show(value: Any) -> str:
    """Return a setting's value as one would type it."""
    return value if isinstance(value, str) else str(value).lower().removesuffix(".0")


class Run:
    """One run: its settings, its rounds, its clients and its final model.

    `flower_aircomp.run` returns one, and a `Study` has one for each run folder in its `members`.

    Parameters
    ----------
    folder : RunFolder
        The run folder to read. The run need not have finished.

    Attributes
    ----------
    settings : dict
        Every setting, by its key with hyphens.
    rounds : pandas.DataFrame
        A row for each round. docs/run-folder.md explains the columns.
    clients : pandas.DataFrame
        A row for each client: how often it transmitted, its gain, its power and its energy.
    model : dict of str to ndarray
        The final arrays, by name. Reading it raises `AirCompError` if the run stored none.
    path : Path
        The run folder.
    finished : bool
        Whether the run reached its end.
    warnings : list of str
        What went wrong in it, such as a loss that diverged.
    command : str
        The shell command that repeats it.

    Examples
    --------
    >>> import contextlib, io, tempfile
    >>> from flower_aircomp import run
    >>> with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
    ...     result = run(code="none", num_server_rounds=1, runtime="inline", out=out)
    ...     model = result.model
    >>> result.finished, result.settings["code"], result.rounds["round"].tolist()
    (True, 'none', [1])
    >>> sorted(array.shape for array in model.values())
    [(10,), (10, 64), (64,), (64, 64)]
    """

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        config, self.about = folder.settings()
        internal = PLUGINS_KEY, run_config.DEFINITION_KEY
        self.settings = readable({key: config[key] for key in config if key not in internal})
        self.definition = run_config.definition_in(config)
        """The settings that its scheme stood for."""
        self.air = run_config.given_in(config)
        """The plugin's own settings among those."""
        self.tuned = Tuned.in_marks(self.about)
        has_ended = folder.model_file.exists() or folder.finished_mark.exists()
        failures = [event for event in folder.events.read() if isinstance(event, Failure)]
        self.finished = has_ended and folder.has_all_rounds() and not failures
        self.columns = folder.columns()
        self._stored = self.about.get("options", {})
        self._plugins = split_files(self.air.pop("plugins", ""))
        self.rows = [row | self._derived(row) for row in folder.rounds()]
        transceiver = self._member("transceiver")
        classifies = "app" not in self.about and self.settings.get("task") != "regression"
        self.findings = findings.of_rounds(
            self.rows, classifies, transceiver.advice_if_silent if transceiver else ""
        )
        """What its rounds show to have gone wrong."""
        if not self.columns.owners:
            self.findings += findings.of_mixed_sources(self.rows)
        self.findings += findings.of_failed_evaluations(self.rows)
        if self.finished:
            self.findings += findings.of_early_evaluation(self.rows)
            self.findings += findings.of_budget(self.budget)
        if self.tuned:
            self.findings += findings.of_tuning(self.tuned)
        self.findings += [RunFailed(str(failure)) for failure in failures[:1]]
        stored = findings.not_yet_said(folder.warnings(), self.findings)
        self.warnings = [str(warning) for warning in (*self.findings, *stored)]
        if findings.never_heard(self.rows):  # an untrained model's scores are no result
            self.rows = [
                row | dict.fromkeys(row.keys() & {"accuracy", "loss", GAP}) for row in self.rows
            ]

    def __repr__(self) -> str:
        return f"<Run of {len(self.rows)} rounds in {self.path}>"

    @property
    def path(self) -> Path:
        """The run folder."""
        return self.folder.path

    @property
    def budget(self) -> Budget:
        """Its limits on the channel uses and the energy, and what it has spent of them."""
        if self.air.get("code") == NO_CODE:
            return Budget()
        limits = [self.air.get(key, NO_LIMIT) for key in ("max-channel-uses", "max-energy")]
        return Budget.of(*limits).after(self.rows)

    @property
    def tuned_values(self) -> str:
        """The values that tuning chose, as one would type them."""
        values = self.tuned.values if self.tuned else {}
        return " ".join(f"{key}={show(value)}" for key, value in values.items())

    @property
    def has_a_result(self) -> bool:
        """Whether it trained a model that has not diverged."""
        has_diverged = any(isinstance(finding, Diverged) for finding in self.findings)
        return not (has_diverged or findings.never_heard(self.rows))

    @property
    def rounds(self) -> "pd.DataFrame":
        """A table with a row for each round, and a column for each key of a round's line."""
        import pandas as pd

        return with_numbers(pd.DataFrame(self.rows))

    @property
    def model(self) -> dict[str, NDArray[Any]]:
        """The final arrays, by name."""
        if not self.folder.model_file.exists():
            raise AirCompError(f"{self.path} has no model: its run was not recorded to its end.")
        with np.load(self.folder.model_file) as archive:
            return dict(archive)

    @property
    def clients(self) -> "pd.DataFrame":
        """A table with a row for each client. docs/run-folder.md explains the columns."""
        import pandas as pd

        return pd.DataFrame(self.client_totals)

    @functools.cached_property
    def client_totals(self) -> dict[str, NDArray[Any]]:
        """The columns of `clients`."""
        rows = self.folder.clients()
        rows = rows[rows["round"] <= max((row["round"] for row in self.rows), default=0)]
        keys = np.unique(rows["client"])
        everyone = self.settings.get("num-clients", 0)
        if keys.size and keys[-1] < everyone:  # with those that no round sampled
            keys = np.arange(everyone, dtype=np.uint64)
        positions = np.searchsorted(keys, rows["client"])

        def total(values: NDArray[Any]) -> NDArray[Any]:
            return np.bincount(positions, np.nan_to_num(values.astype(float)), keys.size)

        heard = total(rows["heard"])
        gains = 10 ** (rows["gain-db"].astype(float) / 10)
        nan_if_hidden = np.nan if np.isnan(rows["energy"]).any() else 0  # as under privacy
        energy = total(rows["energy"]) + nan_if_hidden
        units = in_units(self.cell, self.air.get("seed", 0), keys, energy)
        priced_round = next((row for row in self.rows if row.get("aircomp-joules")), None)
        if (
            priced_round
        ):  # at the run's own rate, since its bandwidth may have followed from the channel
            units["joules"] = energy * (
                priced_round["aircomp-joules"] / priced_round["aircomp-energy"]
            )
        with np.errstate(all="ignore"):
            return {
                "client": keys.astype(np.int64) if keys.max(initial=0) < 2**63 else keys,
                "rounds": np.bincount(positions, minlength=keys.size),
                "heard": heard.astype(int),
                "gain-db": 10 * np.log10(total(gains) / total(np.isfinite(gains))),
                "power": total(rows["power"]) / heard + nan_if_hidden,
                "energy": energy,
                **self._shares_of(keys),
                **units,
            }

    def _shares_of(self, keys: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Return each client's shares over the whole run. They are NaN if none were stored."""
        rows = self.folder.shares()
        rows = rows[rows["round"] <= max((row["round"] for row in self.rows), default=0)]
        positions = np.searchsorted(keys, rows["client"])
        totals = {name: np.bincount(positions, rows[name], keys.size) for name in SHARES}
        return {name: total / np.float64(total.sum()) for name, total in totals.items()}

    @property
    def cell(self) -> object:
        """The radio cell of its settings."""
        return make_cell(self.air.get("cell", NO_CELL))

    def options_of(self, key: str) -> dict[str, Any]:
        """Return all options of a setting that is a spec, each under `key.option`."""
        stored = {
            option: value
            for option, value in self._stored.items()
            if option.partition(".")[0] == key
        }
        return stored or spec_options.options_of(key, self.settings.get(key))

    def _member(self, stage: str) -> Any:
        """Return a stage of this run, or None if it is a plugin's or is not installed here."""
        (registry,) = (candidate for candidate in REGISTRIES if candidate.setting == stage)
        spec = str(self.air.get(stage, AirSettings.model_fields[stage].default))
        with contextlib.suppress(SettingError):
            return None if split_spec(spec)[0] in registry.plugins else registry.shared(spec)
        return None

    @functools.cached_property
    def _code_with_theory(self) -> Any:
        """The run's code if its formula for the error rate holds here, and else None."""
        code = self._member("code")
        channel = self._member("channel")
        transceiver = self._member("transceiver")
        is_awgn = channel and transceiver and channel.perfect and transceiver.acts_as_awgn
        has_one_sum = "code" in self.air and self.air.get("groups", 1) == 1
        return code if is_awgn and has_one_sum and self._has_clean_uplink() else None

    def _has_clean_uplink(self) -> bool:
        """Whether no impairment acts on the signals. A user's own may, and is not built here."""
        specs = IMPAIRMENTS.specs_in(str(self.air.get("impairments", NO_IMPAIRMENTS)))
        return all(map(IMPAIRMENTS.is_ours, specs)) and not Chain.of(specs).spoils_the_uplink

    def _derived(self, row: Row) -> Row:
        derived: Row = {"theory": None}
        code = self._code_with_theory
        if code and row.get("aircomp-heard") and GAIN_ERROR not in row:
            snr_db = row.get("aircomp-effective-snr-db")
            derived["theory"] = _error_rate(
                code, row["aircomp-heard"], row["aircomp-invited"], snr_db
            )
        return derived | total_mse_db(row)

    @property
    def would_gain_from_rotating(self) -> bool:
        """Whether quantization is most of the error in most rounds."""
        code = self._member("code")
        compression = self.air.get("compression", "none")
        rounds = [is_mostly_quantization(row, code, compression) for row in self.rows]
        return 2 * sum(rounds) > len(rounds)

    def differs_from(self, other: "Run") -> bool:
        """Whether both finished, and with other results, as after an edit."""
        scores = [(row.get("accuracy"), row.get("loss")) for row in self.rows]
        other_scores = [(row.get("accuracy"), row.get("loss")) for row in other.rows]
        return self.finished and other.finished and scores != other_scores

    @property
    def command(self) -> str:
        """The command that repeats the run."""
        if self.definition:  # only the file holds what a scheme of the user's stands for
            return shlex.join(["aircomp", "run", "--config", str(self.folder.config_file)])
        app = self.about.get("app")
        defaults = {} if app else App().defaults
        words = ["aircomp", "run"]
        if app:
            words.append(app)
        for name in self._plugins:
            words += ["--plugin", str(self.path / name)]
        settings = with_paths(self.settings, lambda name: self.path / name, not app)
        for key, value in settings.items():
            if key not in defaults or value != defaults[key]:
                words += ["--set", f"{key}={show(value)}"]
        if self.about.get("runtime", "local") != "local":
            words += ["--runtime", self.about["runtime"]]
        return shlex.join(words)


def with_numbers(table: "pd.DataFrame") -> "pd.DataFrame":
    """Return the table with NaN in each empty column, so that arithmetic on it works."""
    return table.astype({column: float for column in table if table[column].isna().all()})


def total_mse_db(row: Row) -> Row:
    """Return a round's total MSE in dB as a row of one column, or an empty row."""
    error = row.get("aircomp-total-mse")
    power = row.get("aircomp-mean-power")
    return {TOTAL_MSE_DB: decibels(error / power)} if power and error is not None else {}


def decibels(ratio: float) -> float:
    """Return a ratio of powers in dB."""
    return 10 * math.log10(ratio) if ratio else -math.inf


@functools.lru_cache(maxsize=4096)
def _error_rate(code: Code, heard: int, invited: int, snr_db: float | None) -> float | None:
    return code.error_rate(Frame(1, range(heard), invited, math.inf if snr_db is None else snr_db))
