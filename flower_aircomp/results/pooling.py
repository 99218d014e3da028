"""Which runs are one experiment with several seeds."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from flower_aircomp.base.keys import PREFIX
from flower_aircomp.base.specs import clean_key, with_options
from flower_aircomp.base.text.digests import digest
from flower_aircomp.codes.registry import NO_CODE
from flower_aircomp.impairments.registry import IMPAIRMENTS
from flower_aircomp.plugin.server.settings import AirSettings
from flower_aircomp.recording import options
from flower_aircomp.recording.formats import CORRECTION, FINGERPRINTS
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.run import Run, show
from flower_aircomp.uplink.settings import has_cell

_NOT_SET = "(not set)"
_READ_DATA = ("label-column", "client-column", "ignore-columns", "task")
_DECIDE_A_CORRECTION = (
    "channel",
    "transceiver",
    "code",
    "compression",
    "cell",
    "error-feedback",
    "min-heard",
)


def effective_settings(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """Each run's, but for those with no effect. All have the keys that any has."""
    used = {key for run in runs for key in run.air}
    ours = {key: value for key, value in AirSettings().to_config().items() if key in used}
    theirs, filled = defaultdict[object, dict[str, str]](dict), []
    for run in runs:
        # An app's spelling of one of our keys stands beside ours.
        own = {
            key: value
            for key, value in run.settings.items()
            if key == clean_key(key) or clean_key(key) not in run.settings
        }
        for key in ours.keys() - run.air.keys():
            own[PREFIX + key if key in own else key] = ours[key]
        filled.append(own)
        theirs[run.about.get("app")] |= dict.fromkeys(own, _NOT_SET)
    filled = [theirs[run.about.get("app")] | own for run, own in zip(runs, filled, strict=True)]
    for run, own in zip(runs, filled, strict=True):
        if has_cell(run.air.get("cell")):
            own.pop(PREFIX + "snr-db" if PREFIX + "snr-db" in own else "snr-db", None)
        for key in (
            options.CHANNEL_KEYS if own.get(f"{PREFIX}code", own.get("code")) == NO_CODE else ()
        ):
            own.pop(PREFIX + key if PREFIX + key in own else key, None)
    return filled


def changed_fingerprints(runs: Sequence[Run]) -> list[dict[str, str]]:
    """For each run, those fingerprints that differ where the settings say that nothing does."""

    def of_what(run: Run, kind: str) -> str:
        data = {k: v for k, v in run.settings.items() if "data" in k.lower() or k in _READ_DATA}
        named = {"data": data, "gains": run.air.get("channel"), "model": run.settings.get("model")}
        named[CORRECTION] = [run.air.get(key) for key in _DECIDE_A_CORRECTION]
        stage = options.names_in(kind, run.air[kind]) if kind in run.air else ()
        return repr((kind, run.about.get("app"), named.get(kind, stage)))

    seen = defaultdict(set)
    for run in runs:
        prints = run.about.get("fingerprints", {})
        on_air = run.air.get("code") != NO_CODE
        for kind in FINGERPRINTS:
            # Earlier releases had none of a user's stage, which may have been another then.
            if kind in (*prints, CORRECTION) or (kind in run.air and on_air):
                seen[of_what(run, kind)].add(prints.get(kind))
    changed = [
        {
            kind: run.about.get("fingerprints", {}).get(kind, "unknown")
            for kind in FINGERPRINTS
            if len(seen[of_what(run, kind)]) > 1
        }
        for run in runs
    ]
    return [prints | read for prints, read in zip(changed, _changed_inputs(runs), strict=True)]


def _changed_inputs(runs: Sequence[Run]) -> list[dict[str, str]]:
    """For each run, a fingerprint of the files that another run read with other contents."""
    contents = defaultdict(set)
    for run in runs:
        for name, content in run.inputs.items():
            contents[run.about.get("app"), name].add(content)
    for run in runs:  # a cache, which one run made and others read
        for name, content in run.made_inputs.items():
            if contents[run.about.get("app"), name]:
                contents[run.about.get("app"), name].add(content)
    changed = []
    for run in runs:
        app = run.about.get("app")
        read = run.inputs | run.made_inputs
        differing = {name: own for name, own in read.items() if len(contents[app, name]) > 1}
        changed.append({"inputs": digest(differing)} if differing else {})
    return changed


def pooled(runs: Sequence[Run], effective: Sequence[dict[str, Any]]) -> list[SeedGroup]:
    """The groups. A run that repeats another counts once, unless its results differ."""
    keys = dict.fromkeys(key for own in effective for key in own if key != "seed")
    varied = [key for key in keys if len({show(own[key]) for own in effective if key in own}) > 1]
    several_apps, groups = len({run.about.get("app") for run in runs}) > 1, dict[str, SeedGroup]()
    for run, settings, prints in zip(runs, effective, changed_fingerprints(runs), strict=True):
        own = {key: settings[key] for key in varied if key in settings}
        own |= {f"{k}-source" if k in settings else k: v for k, v in prints.items()}
        own |= {"app": run.about.get("app", "reference")} if several_apps else {}
        group = groups.setdefault(repr(own), SeedGroup(own, []))
        twins = [one for one in group.runs if one.settings.get("seed") == run.settings.get("seed")]
        if twins and run.differs_from(twins[0]):
            groups[str(run.path)] = SeedGroup(own | {"folder": run.path.name}, [run])
        elif not twins or (run.finished and not twins[0].finished):
            group.runs = [one for one in group.runs if one not in twins] + [run]
    _split_options(list(groups.values()))
    return list(groups.values())


def _split_options(groups: Sequence[SeedGroup]) -> None:
    """Fill in the groups' axes."""
    for group in groups:
        group.axes = dict(group.varied)
    for key in options.SPECS:
        by_name = defaultdict(list)
        for group in groups:
            if key in group.varied and (own := group.runs[0].options_of(key)):
                by_name[options.names_in(key, group.varied[key])].append((group, own))
        for alike in by_name.values():
            differing = [k for k in alike[0][1] if len({repr(own.get(k)) for _, own in alike}) > 1]
            for group, own in alike:
                group.axes[key] = _without(key, group.varied[key], differing)
                group.axes |= {option: own[option] for option in differing if option in own}


def _without(key: str, spec: str, dotted: Sequence[str]) -> str:
    """A value without these options. It is mere text here, since a plugin's file is never run."""
    parts = IMPAIRMENTS.specs_in(spec) if key == IMPAIRMENTS.setting else [spec]
    return "+".join(with_options(part, dict.fromkeys(dotted)) for part in parts) or spec
