"""Which runs are one experiment with several seeds."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.specs import clean_key, with_options
from flower_aircomp.base.text.digests import digest
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.config import run_config
from flower_aircomp.config.flower_settings import AirSettings
from flower_aircomp.config.round_settings import has_cell
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.results import spec_options
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.run import Run, show
from flower_aircomp.store.formats import FINGERPRINTS
from flower_aircomp.store.tuned import AXES

_NOT_SET = "(not set)"
_READ_DATA = ("label-column", "client-column", "ignore-columns", "keep-columns", "task")


def effective_settings(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """Return each run's settings that have an effect. A run gets every key that its app has."""
    used = {key for run in runs for key in run.air}
    defaults = {key: value for key, value in AirSettings().to_config().items() if key in used}
    given = [_with_defaults(run, defaults) for run in runs]
    unset_by_app = defaultdict[object, dict[str, str]](dict)
    for run, settings in zip(runs, given, strict=True):
        unset_by_app[run.about.get("app")] |= dict.fromkeys(settings, _NOT_SET)
    effective = []
    for run, settings in zip(runs, given, strict=True):
        filled = unset_by_app[run.about.get("app")] | settings
        if has_cell(run.air.get("cell")):
            _drop(filled, "snr-db")
        if filled.get(f"{PREFIX}code", filled.get("code")) == NO_CODE:
            for key in run_config.CHANNEL_KEYS:
                _drop(filled, key)
        effective.append(filled)
    return effective


def _with_defaults(run: Run, defaults: dict[str, Any]) -> dict[str, Any]:
    # An app's spelling of one of our keys stands beside ours.
    settings = {
        key: value
        for key, value in run.settings.items()
        if key == clean_key(key) or clean_key(key) not in run.settings
    }
    for key in defaults.keys() - run.air.keys():
        name = PREFIX + key if key in settings else key
        settings[name] = defaults[key]
    return settings


def _drop(settings: dict[str, Any], key: str) -> None:
    """Remove one of the plugin's settings, and not an app's own of the same name."""
    name = PREFIX + key if PREFIX + key in settings else key
    settings.pop(name, None)


def changed_fingerprints(runs: Sequence[Run]) -> list[dict[str, str]]:
    """Return each run's digests that differ where the settings say that nothing does.

    Each is under the words for what it is of. A digest that only one run has differs from none.
    """
    digests = [_digests_by_subject(run) for run in runs]
    seen = defaultdict(set)
    for own in digests:
        for subject, value in own.items():
            seen[subject].add(value)
    return [
        {name: value for (name, origin), value in own.items() if len(seen[name, origin]) > 1}
        for own in digests
    ]


def _digests_by_subject(run: Run) -> dict[tuple[str, str], str]:
    """Return a run's digests, by what each is of and by the settings that choose that."""
    data = {
        key: value
        for key, value in run.settings.items()
        if "data" in key.lower() or key in _READ_DATA
    }
    chosen_by = {"data": data, "shape": data, "gains": run.air.get("channel")}
    digests = {}
    for kind, value in run.about["fingerprints"].items():
        digests[FINGERPRINTS[kind], repr(chosen_by.get(kind))] = value
    for name, value in run.about.get("files", {}).items():
        digests[name, str(run.about.get("app"))] = value
    return digests


def pooled(runs: Sequence[Run], effective: Sequence[dict[str, Any]]) -> list[SeedGroup]:
    """Group the runs by setting. A run that repeats another counts once, unless results differ."""
    effective = list(map(_untuned, runs, effective))
    keys = dict.fromkeys(key for settings in effective for key in settings if key != "seed")
    varied_keys = []
    for key in keys:
        values = {show(settings[key]) for settings in effective if key in settings}
        if len(values) > 1:
            varied_keys.append(key)
    changed = _changed_from_schemes(runs, effective)
    several_apps = len({run.about.get("app") for run in runs}) > 1
    groups: dict[str, SeedGroup] = {}
    for run, settings, prints in zip(runs, effective, changed_fingerprints(runs), strict=True):
        shown = varied_keys
        if run.definition:
            own = changed[run.air["scheme"]]
            named = [_scheme_key(settings)] if own or _scheme_key(settings) in varied_keys else []
            others = [key for key in varied_keys if key not in _defined(run)]
            shown = list(dict.fromkeys([*named, *own, *others]))
        varied = {key: settings[key] for key in shown if key in settings}
        varied = dict(run.about.get(AXES, varied))
        if prints:
            varied["fingerprint"] = digest(prints)
        if several_apps:
            varied["app"] = run.about.get("app", "reference")
        group = groups.setdefault(repr([varied, run.tuned_values]), SeedGroup(varied, []))
        seed = run.settings.get("seed")
        twins = [other for other in group.runs if other.settings.get("seed") == seed]
        if twins and run.differs_from(twins[0]):
            groups[str(run.path)] = SeedGroup(varied | {"folder": run.path.name}, [run])
        elif not twins or (run.finished and not twins[0].finished):
            group.runs = [other for other in group.runs if other not in twins] + [run]
    _tell_tunings_apart(list(groups.values()))
    _split_options(list(groups.values()))
    return list(groups.values())


def _untuned(run: Run, settings: dict[str, Any]) -> dict[str, Any]:
    """Return a run's settings without the values that tuning chose, which are no axes."""
    if not run.tuned:
        return settings
    replaced = run.tuned.replaced
    untuned = settings | {key: replaced[key] for key in replaced.keys() & settings.keys()}
    for key in run.tuned.values:
        setting = key.partition(".")[0]
        if key in untuned:
            untuned[key] = "tuned"
        elif setting in untuned and setting not in run.tuned.values:
            untuned[setting] = _without(setting, untuned[setting], [key])
    return untuned


def _tell_tunings_apart(groups: Sequence[SeedGroup]) -> None:
    """Add the tuned values to the names of the groups that differ in nothing else."""
    counts = Counter(repr(group.varied) for group in groups)
    for group in [group for group in groups if counts[repr(group.varied)] > 1]:
        group.varied["tuning"] = group.runs[0].tuned_values or "none"


def _scheme_key(settings: Mapping[str, Any]) -> str:
    return run_config.SCHEME_KEY if run_config.SCHEME_KEY in settings else "scheme"


def _defined(run: Run) -> dict[str, Any]:
    """Return the settings of a run's scheme, under the keys that its `settings` have."""
    defined = {}
    for key, value in run.definition.items():
        plain = key.removeprefix(PREFIX)
        defined[PREFIX + plain if PREFIX + plain in run.settings else plain] = value
    return defined


def _changed_from_schemes(
    runs: Sequence[Run], effective: Sequence[dict[str, Any]]
) -> dict[str, list[str]]:
    """Return, by scheme, the keys that its name does not tell, since a run has changed them."""
    seen = defaultdict[str, dict[str, set[frozenset[str]]]](lambda: defaultdict(set))
    for run, settings in zip(runs, effective, strict=True):
        tuned_keys = run.tuned.values if run.tuned else {}
        for key, value in _defined(run).items():
            tuned = [option for option in tuned_keys if option.startswith(f"{key}.")]
            defined = _without(key, value, tuned) if tuned else value
            seen[run.air["scheme"]][key] |= {_parts(defined), _parts(settings.get(key, defined))}
    return {
        name: [key for key, values in by_key.items() if len(values) > 1]
        for name, by_key in seen.items()
    }


def _parts(value: Any) -> frozenset[str]:
    """Return a spec's name and options, whose order does not matter."""
    return frozenset(re.split("[:,]", show(value)))


def _split_options(groups: Sequence[SeedGroup]) -> None:
    """Fill in the groups' axes."""
    for group in groups:
        group.axes = dict(group.varied)
    for key in spec_options.SPECS:
        by_name = defaultdict(list)
        for group in groups:
            values = _given_options(group, key)
            if values:
                by_name[spec_options.names_in(key, group.varied[key])].append((group, values))
        for alike in by_name.values():
            _, first_values = alike[0]
            differing = [
                option
                for option in first_values
                if len({repr(values.get(option)) for _, values in alike}) > 1
            ]
            for group, values in alike:
                group.axes[key] = _without(key, group.varied[key], differing)
                group.axes |= {option: values[option] for option in differing if option in values}


def _given_options(group: SeedGroup, key: str) -> dict[str, Any]:
    """Return the options of a spec that varies, but for those that tuning chose."""
    run = group.runs[0]
    tuned = run.tuned.values if run.tuned else {}
    options = run.options_of(key) if key in group.varied and key not in tuned else {}
    return {option: value for option, value in options.items() if option not in tuned}


def _without(key: str, spec: str, dotted: Sequence[str]) -> str:
    """Return a spec without these options. It is edited as text, so that no plugin is run."""
    parts = IMPAIRMENTS.specs_in(spec) if key == IMPAIRMENTS.setting else [spec]
    return "+".join(with_options(part, dict.fromkeys(dotted)) for part in parts) or spec
