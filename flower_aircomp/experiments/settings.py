"""From an app's defaults, a config file and `--set` to one checked experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.specs import Integer, Options, Real, Switch, clean, clean_key, clean_keys
from flower_aircomp.codes import make_code
from flower_aircomp.experiments.configfile import read_toml
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.runtimes.app import App, flatten
from flower_aircomp.runtimes.job import FOLDER_KEY
from flower_aircomp.tasks.settings import TaskSettings
from flower_aircomp.uplink.settings import NO_CODE

FORMAT_VERSION = 1
ABOUT = "aircomp"
"""The table in which a run folder's config.toml tells of the run itself."""
RUNTIMES = ("local", "superlink", "docker")
ADDED_KEYS = {"transceiver": "inversion", "reply": "model"}
"""The reference app's keys since the first release, each with the value that does as that did.

A stored config that lacks one has this value, whatever the default has become.
"""


@dataclass(frozen=True)
class Experiment:
    """An app, every one of its settings in clean form, and where to run it."""

    app: App
    config: dict[str, Any]
    runtime: str

    def warnings(self) -> list[str]:
        """What was changed from its default to no effect."""
        unused = TaskSettings.from_config(self.config).unused() if self.app.is_reference else {}
        return [
            f"{key} has no effect with {reason}."
            for key, reason in unused.items()
            if self.config[key] != self.app.defaults[key]
        ]


def check_format(about: Mapping[str, Any], path: Path) -> None:
    """Refuse what a later release wrote."""
    version = about.get("format-version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise SettingError(
            f"{path} has format-version {version}, and this flower-aircomp reads up to "
            f"{FORMAT_VERSION}. Upgrade flower-aircomp."
        )


def with_released_meaning(config: Mapping[str, Any], about: Mapping[str, Any]) -> dict[str, Any]:
    """A stored run config, with the keys that the reference app has gained since it was written."""
    of_reference = "app" not in about and {"dataset", "partition", "proximal-mu"} <= config.keys()
    return {**config, **{k: v for k, v in ADDED_KEYS.items() if of_reference and k not in config}}


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    """The two sides of `KEY=VALUE`, the value without quotes around it."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise SettingError(f"{flag} {text!r} should be KEY=VALUE, as in {flag} snr-db=20.")
    quoted = (
        len(value) > 1
        and value[0] == value[-1]
        and value[0] in "\"'"
        and value[0] not in value[1:-1]
    )
    return key, value[1:-1] if quoted else value


@dataclass(frozen=True)
class Wishes:
    """What the user asked for, not yet checked against the app."""

    app: App
    runtime: str
    settings: dict[str, Any]
    grid: dict[str, Any] = field(default_factory=dict)
    """The config file's [vary] table."""

    @classmethod
    def gather(
        cls,
        app: Path | None = None,
        config_file: Path | None = None,
        assignments: Sequence[str] = (),
        runtime: str | None = None,
    ) -> "Wishes":
        """The command line overrides the file."""
        tables = read_toml(config_file) if config_file else {}
        about, grid = _pop_table(tables, ABOUT), _pop_table(tables, "vary")
        pairs = list(flatten(tables).items())
        if about:  # a run's own file may hold a key both in the app's spelling and in ours
            pairs = list({clean_key(key): value for key, value in pairs}.items())
        settings = clean_keys(pairs)
        if config_file:
            check_format(about, config_file)
        if "format-version" in about and not app:
            settings = with_released_meaning(settings, about)
        chosen = App(app or (Path(about["app"]) if about.get("app") else None))
        if config_file and chosen.is_reference and settings.get("dataset"):
            beside = config_file.expanduser().parent / str(settings["dataset"])
            if clean(str(settings["dataset"])) != "digits" and beside.exists():
                settings["dataset"] = str(beside.resolve())
        settings |= clean_keys([split_assignment(text, "--set") for text in assignments])
        runtime = clean(runtime or about.get("runtime", "local"))
        if runtime not in RUNTIMES:
            raise SettingError(f"There is no runtime '{runtime}'. {suggest(runtime, RUNTIMES)}")
        return cls(chosen, runtime, settings, clean_keys(list(flatten(grid).items())))

    def resolve(self, more: Mapping[str, Any] | None = None) -> Experiment:
        """Check every setting, with `more` on top, and give each its one clean form."""
        app = self.app
        config = {key: value for key, value in app.defaults.items() if key != FOLDER_KEY}
        declared = {"num-clients": "num-clients"} | {clean_key(key): key for key in config}
        config = {declared["num-clients"]: App().defaults["num-clients"], **config}
        # An app that declares no `code` may mean something else by `channel` or `seed`.
        checked: list[type[Options]] = [AirSettings] if "code" in declared else []
        checked.append(TaskSettings if app.is_reference else _Launch)
        known = {key for kind in checked for key in kind.option_keys()}
        known -= set() if app.is_reference else AirSettings.foreign(config).keys()
        for key, value in {**self.settings, **(more or {})}.items():
            if key not in declared:
                raise SettingError(_unknown(key, app, list(declared)))
            name = declared[key]
            config[name] = value if key in known else _like(config[name], name, value)
        foreign = {} if app.is_reference else AirSettings.foreign(config)
        ours: dict[str, Any] = {}
        for kind in checked:
            given = {k: v for k, v in kind.given_in(config).items() if k not in foreign}
            ours |= {k: v for k, v in kind.from_config(given).to_config().items() if k in given}
        # The launcher and the report read our keys in their one spelling, and the app in its own.
        config |= {declared[key]: value for key, value in ours.items()} | ours

        clients = config["num-clients"]
        if app.is_reference:
            task = TaskSettings.from_config(config)
            task.check_resources()
            clients = task.sampled_clients
        if config.get("code", NO_CODE) != NO_CODE:
            if app.is_reference:  # another app's strategy may sample fewer than there are
                make_code(config["code"]).check_clients(clients)
            if config.get("min-heard", 1) > clients:
                raise SettingError(
                    f"min-heard={config['min-heard']} is more than a round's {clients} clients."
                )
        return Experiment(app, config, self.runtime)


class _Launch(Options):
    num_clients: Annotated[Integer, Field(ge=1)]


def _pop_table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    keys = [key for key, value in tables.items() if clean(key) == name and isinstance(value, dict)]
    return {key: value for table in keys for key, value in tables.pop(table).items()}


def _unknown(key: str, app: App, declared: list[str]) -> str:
    if key == FOLDER_KEY:
        return f"'{key}' is for `flwr run`. Here, name the run folder with --out."
    if key in AirSettings.option_keys():
        return (
            f"The app does not declare '{key}'. Add it to [tool.flwr.app.config] in "
            f"{app.folder / 'pyproject.toml'}."
        )
    return f"There is no setting '{key}'. {suggest(key, declared)}"


def _like(default: Any, key: str, value: Any) -> Any:
    """A value for one of an app's own keys, as the type of its default."""
    kinds: dict[type, Any] = {bool: Switch, int: Integer, float: Real, str: str}
    fields: dict[str, Any] = {"value": kinds.get(type(default), str)}
    try:
        return create_model("Setting", __base__=Options, **fields)(value=value).to_config()["value"]
    except SettingError as error:
        raise SettingError(str(error).replace("value", key, 1)) from None
