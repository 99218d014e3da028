"""Our settings in a run config, which also holds an app's own keys."""

import difflib
import json
import logging
import re
from collections.abc import Mapping
from typing import Any

from flower_aircomp.base.errors import SettingError, suggest
from flower_aircomp.base.keys import PLUGINS_KEY, PREFIX, locate
from flower_aircomp.base.specs import clean, clean_key
from flower_aircomp.channels.cell_registry import CELLS
from flower_aircomp.compression.registry import COMPRESSIONS
from flower_aircomp.config.declaring import declarations
from flower_aircomp.config.definitions import Definition, definition_of, read_schemes, scheme_name
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.privacy import PRIVACY
from flower_aircomp.config.round_settings import SNR_DB, has_cell
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.schemes.registry import NO_SCHEME, SCHEMES
from flower_aircomp.transceivers.registry import TRANSCEIVERS

log = logging.getLogger("flwr")

DECLARED = declarations(AirSettings)
PREFIXED_KEYS = [key for key, declared in DECLARED.items() if declared.needs_prefix]
CHANNEL_KEYS = [key for key, declared in DECLARED.items() if declared.needs_channel]
SCHEME_DEFAULTS = {
    key: declared.default for key, declared in DECLARED.items() if declared.of_scheme
}
"""What a scheme stands for where it says nothing, so that no app's default shows through."""
SCHEME_KEY = f"{PREFIX}scheme"
DEFINITION_KEY = f"{PREFIX}scheme-definition"
"""In a run config whose scheme has been applied: its name and its settings, as JSON."""
_PREFIXED_SPECS = {"cell": CELLS, "privacy": PRIVACY, "impairments": IMPAIRMENTS, "scheme": SCHEMES}
_INTERNAL_KEYS = (f"{PREFIX}serverapp", DEFINITION_KEY)
_PLAIN_STAGES: dict[str, Any] = {"transceiver": TRANSCEIVERS, "compression": COMPRESSIONS}
_SPEC_WITH_OPTIONS = re.compile(r"[\w -]+:[\w -]+=")


def spelling(key: str) -> str:
    """Return the name under which an app declares one of our settings.

    >>> spelling("snr-db"), spelling("groups")
    ('snr-db', 'aircomp-groups')
    """
    return PREFIX + key if DECLARED[key].needs_prefix else key


def app_defaults(for_template: bool = False) -> dict[str, Any]:
    """Return our part of the config of the reference app, or of the app of `aircomp new`.

    Both have the diagnostics on, so that their reports show the errors.
    """
    keys = [key for key, declared in DECLARED.items() if declared.in_apps]
    keys = [key for key in keys if DECLARED[key].in_template or not for_template]
    return {spelling(key): DECLARED[key].default for key in keys} | {"diagnostics": True}


def as_keywords(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Spell the keys of some settings with underscores."""
    return {key.replace("-", "_"): value for key, value in settings.items()}


def definition_in(config: Mapping[str, Any]) -> Definition:
    """Return the settings that a run config's scheme stood for, or none if it has no scheme."""
    return dict(json.loads(config.get(DEFINITION_KEY, "{}")).get("settings", {}))


def defined_scheme(config: Mapping[str, Any]) -> str:
    """Return the name of the scheme that was applied to a run config."""
    return str(json.loads(config.get(DEFINITION_KEY, "{}")).get("name", NO_SCHEME))


def definition_text(name: str, definition: Definition) -> str:
    """Return the value of `DEFINITION_KEY` for a scheme."""
    return json.dumps({"name": name, "settings": definition}, sort_keys=True)


def with_scheme(config: Mapping[str, Any], schemes: Any = None) -> dict[str, Any]:
    """Return a run config with its scheme applied, unless the launcher has done that.

    Flower does not tell a given value from an app's default, so only a prefixed key overrides the
    scheme. `schemes` are the user's own.
    """
    applied = dict(config)
    name = scheme_name(given_in(config).get("scheme"))
    if name == NO_SCHEME or DEFINITION_KEY in config:
        return applied
    definition = SCHEME_DEFAULTS | definition_of(name, read_schemes(schemes))
    names = names_in(config)
    for key, value in definition.items():
        if key not in DECLARED or not isinstance(value, str | int | float):
            raise SettingError(
                f"Under plain `flwr run`, the scheme {name} can hold only whole settings of "
                f"flower-aircomp as text and numbers, which {key} is not. Use `aircomp run`."
            )
        where = names.get(key, PREFIX + key)
        if where not in config or not clean_key(where).startswith(PREFIX):
            applied[where] = value
    return applied | {names["scheme"]: name, DEFINITION_KEY: definition_text(name, definition)}


def _keywords_in(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `AirSettings` for a run config whose scheme has been applied."""
    keywords = as_keywords(given_in(config))
    name = scheme_name(keywords.get("scheme"))
    if name != NO_SCHEME and name not in SCHEMES:
        keywords["schemes"] = {name: {}}  # its settings are among the keywords already
    return keywords


def settings_in(config: Mapping[str, Any]) -> AirSettings:
    """Return the settings that a run config has for us. Its `model_fields_set` tells which.

    An app that declares no `code` may mean something else by `channel` or `seed`, so only its
    prefixed keys count.
    """
    config = with_scheme(config)
    names = names_in(config)
    if "code" not in names:
        config = {name: config[name] for name in names.values() if PREFIX in name}
    return AirSettings(**_keywords_in(config))


def names_in(config: Mapping[str, Any]) -> dict[str, str]:
    """For each of our keys that a run config has, the name under which it does."""
    return {
        key: name
        for key, name in locate(config, DECLARED).items()
        if not (clean_key(name) in PREFIXED_KEYS or _is_foreign(name, config))
    }


def given_in(config: Mapping[str, Any]) -> dict[str, Any]:
    """The values of those keys. Beside a cell, an `snr-db` at our default is left out."""
    given = {key: config[name] for key, name in names_in(config).items()}
    if has_cell(given.get("cell")) and given.get("snr-db") == SNR_DB:
        del given["snr-db"]
    return given


def doubtful_keys(config: Mapping[str, Any]) -> dict[str, str]:
    """By our key, the plain name that would be left to the app although its value is ours."""
    located = locate(config, DECLARED).items()
    plain = {key: name for key, name in located if not clean_key(name).startswith(PREFIX)}
    return {
        key: name
        for key, name in plain.items()
        if (key in PREFIXED_KEYS or _is_foreign(name, config)) and _looks_ours(key, config[name])
    }


def check_plain_keys(config: Mapping[str, Any]) -> None:
    """Refuse a mistyped or unprefixed key under which a run would be filed to no effect."""
    known = [PREFIX + key for key in DECLARED]
    for name in config:
        key = clean_key(name).replace("aircomp.", PREFIX)
        if key.startswith(PREFIX) and clean_key(name) not in (*known, *_INTERNAL_KEYS):
            raise SettingError(f"There is no setting '{name}'. {suggest(key, known)}")
    for key, name in doubtful_keys(config).items():
        value = config[name]
        advice = f"If it is meant for flower-aircomp, rename the key to {PREFIX}{key}."
        if key in _PLAIN_STAGES:
            stage = str(value).partition(":")[0]
            advice = f"No {key} is named '{stage}'. {suggest(stage, _PLAIN_STAGES[key])}"
        raise SettingError(
            f"The app's config has {name} = {json.dumps(value)}, which would have no effect on "
            f"the channel. {advice} If it is the app's own setting, declare {PREFIX}{key} = "
            f"{json.dumps(DECLARED[key].default)} beside it."
        )


def arguments_of_app(config: Mapping[str, Any], **defaults: Any) -> dict[str, Any]:
    """Return the keywords of `AirSettings` for an app's run config, on top of `defaults`."""
    config = with_scheme(config, defaults.get("schemes"))
    check_plain_keys(config)
    for key, name in locate(config, DECLARED).items():
        if _is_foreign(name, config):
            default = defaults.get(key, DECLARED[key].default)
            log.info(
                f"{key}={config[name]!r} is none of flower-aircomp's, so it is left to the "
                f"app, and the channel is used with {key}={default}."
            )
    if taken := describe(config):
        log.info("%s", taken)
    given = _keywords_in(config)
    clashing = sorted(given_in(config).keys() & SCHEME_DEFAULTS.keys())
    if scheme_name(defaults.get("scheme")) != NO_SCHEME and "scheme" not in given and clashing:
        raise SettingError(
            f"The app has the keyword scheme={defaults['scheme']!r}, and its run config has "
            f"{clashing[0]}. Name the scheme in the run config too, as {SCHEME_KEY}."
        )
    defaults |= {"snr_db": SNR_DB} if has_cell(given.get("cell")) else {}
    return defaults | given


def describe(config: Mapping[str, Any]) -> str:
    """Which of an app's keys are read as ours, if any."""
    names = [n for n in names_in(config).values() if not clean_key(n).startswith(PREFIX)]
    return bool(names) * (
        f"flower-aircomp takes these keys of the app for its own: {', '.join(names)}. If the "
        f'app means something else by one, add ours beside it: {PREFIX}compression = "none".'
    )


def _is_foreign(name: str, config: Mapping[str, Any]) -> bool:
    """Whether a key is an app's own although it has our name. It may have had it before we did."""
    key = clean_key(name)
    if key == "reply":
        return clean(str(config[name])) not in ("model", "update")
    stages = _PLAIN_STAGES.get(key)
    return stages is not None and not (config.get(PLUGINS_KEY) or stages.names_one(config[name]))


def _looks_ours(key: str, value: object) -> bool:
    """Whether a value switches one of our features on, or looks like one of our specs."""
    text = clean(str(value))
    if DECLARED[key].default is False:
        return text == "true"
    name = clean_key(re.split("[:+]", text)[0])
    if key == "normalize":
        return text == "model"
    is_our_name = name != "none" and name in _PREFIXED_SPECS.get(key, ())
    is_mistyped = difflib.get_close_matches(name, list(_PLAIN_STAGES.get(key, ())), cutoff=0.8)
    return is_our_name or bool(is_mistyped) or bool(_SPEC_WITH_OPTIONS.match(text))
