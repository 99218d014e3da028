"""From an app's defaults, a config file and `--set` to one checked experiment."""

import functools
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field, create_model

from flower_aircomp.base import limits
from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.keys import PLUGINS_KEY, PREFIX, locate
from flower_aircomp.base.lists import split_assignment
from flower_aircomp.base.specs import (
    Integer,
    Options,
    Real,
    Switch,
    clean,
    clean_key,
    clean_keys,
)
from flower_aircomp.base.user_code.plugins import (
    forget_plugins,
    load_plugins,
    locate_file,
    split_files,
)
from flower_aircomp.config import run_config
from flower_aircomp.config.definitions import Definition, definition_of, read_schemes, scheme_name
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.privacy import Gaussian, make_privacy
from flower_aircomp.config.round_settings import SNR_BESIDE_A_CELL, has_cell
from flower_aircomp.config.run_config import (
    DEFINITION_KEY,
    PREFIXED_KEYS,
    SCHEME_DEFAULTS,
    SCHEME_KEY,
)
from flower_aircomp.experiments.config_paths import with_paths_beside
from flower_aircomp.experiments.experiment import Experiment
from flower_aircomp.experiments.fingerprints import plugins_used
from flower_aircomp.experiments.objects import Objects
from flower_aircomp.results import spec_options
from flower_aircomp.runtimes.app import App, flatten
from flower_aircomp.schemes.registry import NO_SCHEME, SCHEMES
from flower_aircomp.store.configfile import read_toml
from flower_aircomp.store.formats import ABOUT, FOLDER_KEY, check_format, migrated_config
from flower_aircomp.tasks.data.audit import audit
from flower_aircomp.tasks.settings import ROBUST, TaskSettings

RUNTIMES = ("local", "inline", "superlink", "docker")
_CLIENTS = 10


def plain_value(value: Any) -> Any:
    """Return a value from Python as a config file would give it."""
    if isinstance(value, os.PathLike):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


class _Resolved(NamedTuple):
    """The keys in a run's own config file that only hold under that run's scheme."""

    scheme: str = NO_SCHEME
    keys: frozenset[str] = frozenset()


@dataclass(frozen=True)
class RequestedSettings:
    """What the user asked for, not yet checked against the app."""

    app: App
    runtime: str
    settings: dict[str, Any]
    grid: dict[str, Any] = field(default_factory=dict)
    """The config file's [vary] table, without the keys that are `pinned`."""
    pinned: frozenset[str] = frozenset()
    """The keys that were set beside the file."""
    workers: int | None = None
    objects: Objects = field(default_factory=Objects)
    schemes: dict[str, Definition] = field(default_factory=dict)
    """The user's own, by name."""
    tuned: dict[str, Any] = field(default_factory=dict)
    """The config file's [tune] table, without the keys that are `pinned`."""
    tunes: bool = False
    """Whether the file has that table. An empty one asks for the schemes' own options."""
    resolved: _Resolved = field(default_factory=_Resolved)

    @classmethod
    def gather(
        cls,
        app: Path | None = None,
        config_file: Path | None = None,
        assignments: Sequence[str | tuple[str, Any]] = (),
        runtime: str | None = None,
        workers: int | None = None,
        plugins: Sequence[Path] = (),
        schemes: Any = None,
    ) -> "RequestedSettings":
        """Collect the settings. `assignments` override the file, and the others add to it."""
        forget_plugins()
        tables = read_toml(config_file) if config_file else {}
        about = _pop_table(tables, ABOUT)
        grid = _pop_table(tables, "vary")
        tunes = "tune" in map(clean_key, tables)
        tuned = clean_keys(list(flatten(_pop_table(tables, "tune")).items()))
        in_file = {
            name: flatten(table) if isinstance(table, dict) else table
            for name, table in _pop_table(tables, "schemes").items()
        }
        own = read_schemes(in_file)
        pairs = list(flatten(tables).items())
        if about:  # a run's own file may hold a key both in the app's spelling and in ours
            pairs = list({clean_key(key): value for key, value in pairs}.items())
        settings = clean_keys(pairs)
        grid = clean_keys(list(flatten(grid).items()))
        if config_file:
            check_format(about, config_file)
        if "format-version" in about:
            settings = migrated_config(settings, about, of_its_own_app=not app)
        chosen = App(app or (Path(about["app"]) if about.get("app") else None))
        folder = config_file.expanduser().parent if config_file else None
        if folder:
            settings = with_paths_beside(settings, folder, chosen.is_reference)
            grid = with_paths_beside(grid, folder, chosen.is_reference, varied=True)
            tuned = with_paths_beside(tuned, folder, chosen.is_reference, varied=True)
            own = {name: with_paths_beside(own[name], folder, chosen.is_reference) for name in own}
        typed = [
            split_assignment(given, "--set") if isinstance(given, str) else given
            for given in assignments
        ]
        objects = Objects()
        pinned = clean_keys(
            [(key, plain_value(objects.as_text(key, value))) for key, value in typed]
        )
        for name, definition in read_schemes(schemes).items():
            own[name] = {
                key: plain_value(objects.as_text(key, value)) for key, value in definition.items()
            }
        runtime = clean(runtime or about.get("runtime", "local"))
        if runtime not in RUNTIMES:
            raise SettingError(f"There is no runtime '{runtime}'. {suggest(runtime, RUNTIMES)}")
        takes_workers = runtime in ("local", "inline")
        if workers is not None and not (
            takes_workers and isinstance(workers, int) and workers >= 1
        ):
            raise SettingError(
                f"workers={workers!r} must be 1 or more, and is for the local or inline runtime."
            )
        workers = workers or (about.get("workers") if runtime == "local" else None)
        bare = cls(chosen, runtime, {})
        canonical = bare.canonical
        stored = run_config.definition_in(settings)
        stored_name = run_config.defined_scheme(settings)
        settings.pop(DEFINITION_KEY, None)
        settings = _respelled(settings, canonical)
        if stored:  # a run's own file, of whose settings only those that differ override a scheme
            own.setdefault(stored_name, stored)
            stored = _respelled(stored, canonical)
            settings = {key: value for key, value in settings.items() if stored.get(key) != value}
        pinned = _respelled(pinned, canonical)
        grid = _respelled(grid, canonical)
        grid = {key: values for key, values in grid.items() if key not in pinned}
        tuned = _respelled(tuned, canonical)
        tuned = {key: values for key, values in tuned.items() if key not in pinned}
        plugins_key = canonical(PLUGINS_KEY)
        files = [locate_file(name, folder) for name in split_files(settings.get(plugins_key))]
        files += map(locate_file, [*split_files(pinned.pop(plugins_key, "")), *map(str, plugins)])
        if plugins_key not in settings:
            apps_plugins = split_files(chosen.defaults.get(PLUGINS_KEY))
            files += [locate_file(name, chosen.folder) for name in apps_plugins]
        of_its_scheme = set(map(bare.ours, SCHEME_DEFAULTS)) - pinned.keys()
        resolved = _Resolved(
            stored_name, frozenset(of_its_scheme if "format-version" in about else ())
        )
        settings |= pinned
        settings[plugins_key] = ",".join(map(str, dict.fromkeys(files)))
        return cls(
            chosen,
            runtime,
            settings,
            grid,
            frozenset(pinned),
            workers,
            objects,
            own,
            tuned,
            tunes,
            resolved,
        )

    def load_plugins(self) -> list[Path]:
        """Register the stages of the user's files and objects, and return the files."""
        files = split_files(self.settings.get(self.canonical(PLUGINS_KEY)))
        return load_plugins([*files, *self.objects.plugins])

    @functools.cached_property
    def _names(self) -> dict[str, str]:
        """By clean key, its name in the run config. Ours get the prefix if the app lacks them."""
        declared = {clean_key(key): key for key in self.app.defaults if key != FOLDER_KEY}
        names = {"num-clients": "num-clients"} | declared
        for key in AirSettings.option_keys():
            names.setdefault(
                PREFIX + key, run_config.spelling(key) if self.app.is_reference else PREFIX + key
            )
            names.setdefault(key, names[PREFIX + key])
        return names

    def canonical(self, key: str) -> str:
        """Return a key's one spelling, which has the prefix only if the app has such a key too."""
        key = clean_key(key)
        setting = key.partition(".")[0]
        plain = self._names.get(setting.removeprefix(PREFIX))
        return key.removeprefix(PREFIX) if plain and plain == self._names.get(setting) else key

    @functools.cached_property
    def defaults(self) -> dict[str, Any]:
        """The app's defaults and the plugin's, by canonical key."""
        ours = {PREFIX + key: value for key, value in AirSettings().to_config().items()}
        return {self.canonical(key): value for key, value in (ours | self.app.defaults).items()}

    def scheme_with(self, more: Mapping[str, Any]) -> str:
        """Return the name of the scheme, if `more` is set too."""
        return scheme_name({**self.defaults, **self.settings, **more}[self.canonical(SCHEME_KEY)])

    def chosen(self, more: Mapping[str, Any]) -> dict[str, Any]:
        """Return the settings that the user has given, with `more` on top."""
        is_another = self.scheme_with(more) not in (self.resolved.scheme, NO_SCHEME)
        dropped = self.resolved.keys if is_another else ()
        return {key: self.settings[key] for key in self.settings if key not in dropped} | dict(more)

    def definition(self, more: Mapping[str, Any]) -> Definition:
        """Return what the scheme stands for, by canonical key, if `more` is set too."""
        name = self.scheme_with(more)
        if name == NO_SCHEME:
            return {}
        definition = {self.ours(key): value for key, value in SCHEME_DEFAULTS.items()}
        for key, value in sorted(definition_of(name, self.schemes).items()):
            setting, dot, option = key.partition(".")
            setting = self.ours(setting) if setting in run_config.DECLARED else setting
            setting = self.canonical(setting)
            if dot and self.is_option(f"{setting}.{option}"):
                spec = definition.get(setting, self.defaults[setting])
                definition[setting] = spec_options.with_changed(setting, spec, {key: value})
            elif setting + dot + option in self._names:
                definition[setting + dot + option] = value
            else:
                raise SettingError(f"In the scheme {name}: {_unknown(key, list(self.defaults))}")
        return definition

    def ours(self, key: str) -> str:
        """Return the canonical key of one of our settings, which an app's own may not share."""
        declared = run_config.names_in(self.app.defaults)
        is_declared = key in declared and "code" in declared
        return self.canonical(declared[key] if is_declared else PREFIX + key)

    def is_option(self, key: str) -> bool:
        """Whether `key` is one option of a spec, as `code.base` is, and no key of the app's own."""
        spec = key.partition(".")[0]
        return (
            key not in self._names
            and spec in self._names
            and spec_options.choices(spec) is not None
        )

    def resolve(self, more: Mapping[str, Any] | None = None, resources: bool = True) -> Experiment:
        """Check every setting, with `more` on top, and give each its one clean form."""
        experiment = Experiment(self.app, self._config(more or {}), self.runtime, self.workers)
        task = experiment.task
        if task and task.partition == "natural":
            dataset = audit(*task.data).dataset
            if "num-clients" in {**self.settings, **(more or {})}:
                dataset.check_clients(task.num_clients)
            config = experiment.config | {"num-clients": len(dataset.client_names)}
            experiment = replace(experiment, config=config)
        clients = experiment.config["num-clients"]
        task = experiment.task
        limits.check_limit(clients, limits.CLIENTS, "clients")
        air = experiment.air
        if "code" in air.model_fields_set:  # another app's strategy may sample fewer than there are
            air.check_clients(clients, task.sampled_clients if task else None)
            if task and task.strategy in ROBUST:
                air.check_use(robust_strategy=task.strategy)
        if self.runtime == "inline" and air.emulator:
            AirSettings().check_use(inline_emulator=True)
        if resources:
            experiment.check_resources()
        return experiment

    def _config(self, more: Mapping[str, Any]) -> dict[str, Any]:
        app = self.app
        names = self._names
        definition = self.definition(more)
        chosen = self.chosen(more)
        given = chosen | {key: definition[key] for key in definition if chosen.get(key) is None}
        given[self.canonical(PLUGINS_KEY)] = ",".join(map(str, self.load_plugins()))
        config = {key: value for key, value in app.defaults.items() if key != FOLDER_KEY}
        config = {names["num-clients"]: _CLIENTS, **config}
        dotted = {key: given.pop(key) for key in list(given) if "." in key and self.is_option(key)}
        for key in given.keys() - names.keys():
            raise SettingError(_unknown(key, list(self.defaults)))
        config |= {
            names[key]: value
            for key, value in given.items()
            if value is not None or names[key] in config
        }
        for key, value in dotted.items():
            if value is not None:
                setting = key.partition(".")[0]
                name = names[setting]
                spec = config.get(name, self.defaults[setting])
                config[name] = spec_options.with_changed(setting, spec, {key: value})
        if has_cell(config.get(PREFIX + "cell")):
            # The cell fixes the SNR, so a default of snr-db goes, in each of its spellings.
            while snr := run_config.names_in(config).get("snr-db"):
                if given.get(self.canonical(snr)) is not None:
                    raise SettingError(SNR_BESIDE_A_CELL)
                del config[snr]
        run_config.check_plain_keys(config)
        ours = self._our_settings(config)
        apps_keys = {names[key] for key in given} & (app.defaults.keys() - ours.keys())
        config |= {name: _like(app.defaults[name], name, config[name]) for name in apps_keys}
        config |= ours
        config |= _privacy_over_all_rounds(config)
        if definition:
            changed = {key.partition(".")[0] for key, value in chosen.items() if value is not None}
            kept = {key: config[names[key]] for key in definition.keys() - changed}
            name = self.scheme_with(more)
            config[DEFINITION_KEY] = run_config.definition_text(name, definition | kept)
        files = itertools.chain(*plugins_used(config).values())
        config[PLUGINS_KEY] = ",".join(map(str, dict.fromkeys(files)))
        # A prefixed setting that is switched off is left out, so its presence means that it is on.
        # It stays beside an app's own key of that name, since it leaves that key to the app.
        alone = (key for key in PREFIXED_KEYS if key not in map(clean_key, config))
        unused = {PREFIX + key: AirSettings.default_of(key) for key in alone}
        for key in definition:  # the default may be what overrides the scheme
            unused.pop(names[key], None)
        return {key: value for key, value in config.items() if value != unused.get(key)}

    def _our_settings(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """Check the plugin's settings and the reference app's, and return their clean values."""
        task: type[Options]
        if self.app.is_reference:
            task = TaskSettings
            air = locate(config, AirSettings.option_keys())
        else:
            task = _Launch
            air = run_config.names_in(config)
        if "code" not in air:  # then the app may mean something else by `channel` or `seed`
            air = {key: name for key, name in air.items() if clean_key(name).startswith(PREFIX)}
        task_names = locate(config, task.option_keys())
        # The scheme's settings are all in the config by now, so only its name is looked up.
        name = scheme_name(config.get(air.get("scheme", "")))
        own: dict[str, Definition] = {} if name in (NO_SCHEME, *SCHEMES) else {name: {}}
        return _checked(AirSettings, air, config, schemes=own) | _checked(task, task_names, config)


class _Launch(Options):
    num_clients: Annotated[Integer, Field(ge=1)]


def _respelled(settings: Mapping[str, Any], canonical: Callable[[str], str]) -> dict[str, Any]:
    return clean_keys([(canonical(key), value) for key, value in settings.items()])


def _checked(
    kind: type[Options], names: Mapping[str, str], config: Mapping[str, Any], **more: Any
) -> dict[str, Any]:
    """Return the clean values of the options that stand in `config` under these `names`."""
    arguments = {key.replace("-", "_"): config[name] for key, name in names.items()}
    values = kind(**arguments, **more).to_config()
    checked = {}
    for key, name in names.items():
        # The launcher and the report read our keys in their one spelling, the app in its own.
        checked[name] = values[key]
        checked[clean_key(name)] = values[key]
    return checked


def _privacy_over_all_rounds(config: Mapping[str, Any]) -> dict[str, str]:
    """Return the setting `privacy` with the run's rounds, where it has a budget for epsilon."""
    mechanism = make_privacy(config.get(PREFIX + "privacy", "none"))
    rounds = config.get("num-server-rounds")
    if not (isinstance(mechanism, Gaussian) and isinstance(rounds, int)):
        return {}
    return {PREFIX + "privacy": mechanism.over(rounds).spec}


def _pop_table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    keys = [key for key, value in tables.items() if clean(key) == name and isinstance(value, dict)]
    return {key: value for table in keys for key, value in tables.pop(table).items()}


def _unknown(key: str, keys: list[str]) -> str:
    if key == FOLDER_KEY:
        return f"'{key}' is for `flwr run`. Here, name the run folder with --out."
    if key in TaskSettings.option_keys():
        return f"There is no setting '{key}' in this app. It is one of the reference app's."
    owners = (
        stage
        for stage in spec_options.SPECS
        if stage in keys and spec_options.has_option(stage, key)
    )
    hint = " ".join(
        f"It is an option of {owner}, as in {owner}=NAME:{key}=VALUE." for owner in owners
    )
    return f"There is no setting '{key}'. {hint or suggest(key, keys)}"


def _like(default: Any, key: str, value: Any) -> Any:
    """Return a value for one of an app's own keys, as the type of its default.

    A whole number may give way to a fraction, and text to a number that was not typed as text.
    """
    kinds: dict[type, list[Any]] = {bool: [Switch], int: [Integer, Real], float: [Real]}
    for kind in kinds.get(type(default), [str | bool | int | float]):
        fields: dict[str, Any] = {"value": kind}
        try:
            model = create_model("Setting", __base__=Options, **fields)
            return model(value=value).to_config()["value"]
        except SettingError as error:
            reason = str(error).replace("value", key, 1)
    raise SettingError(reason)
