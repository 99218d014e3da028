"""Each setting against a baseline, seed by seed."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.spread import deviation, limits_of
from flower_aircomp.base.specs import clean, clean_key
from flower_aircomp.results.group import SeedGroup, outcome
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.run import show


def differences(
    groups: Sequence[SeedGroup], baseline: str | Mapping[str, Any], metric: str, labels: Labels
) -> list[dict[str, Any]]:
    """See `Study.paired`."""
    if isinstance(baseline, str):
        key, equals, value = baseline.partition("=")
        named = equals and ":" not in key
        baseline = {key: value} if named else {_key_of(groups, baseline): baseline}
    wanted = {clean_key(key): clean(show(value)) for key, value in baseline.items()}
    bases = [group for group in groups if _has(group, wanted)]
    if not bases or len(bases) == len(groups):
        names = "; ".join(group.name() for group in groups[:8])
        raise SettingError(f"The baseline should be some of these settings, but not all: {names}.")
    rows: list[dict[str, Any]] = []
    for group, base in ((own, base) for own in groups if own not in bases for base in bases):
        shared = base.axes.keys() & group.axes.keys()
        others = [key for key in shared if not {key, key.partition(".")[0]} & wanted.keys()]
        if all(base.axes[key] == group.axes[key] for key in others):
            ours, theirs = _by_seed(group, metric), _by_seed(base, metric)
            gaps = [ours[seed] - theirs[seed] for seed in ours if seed in theirs]
            low, high = limits_of(gaps, "ci95")
            pair = {"setting": group.name("", labels), "baseline": base.name("", labels)}
            mean = {"seeds": len(gaps), "difference": statistics.fmean(gaps) if gaps else None}
            rows.append({**pair, **mean, "sd": deviation(gaps), "ci_low": low, "ci_high": high})
    return rows


def _has(group: SeedGroup, wanted: Mapping[str, str]) -> bool:
    own = {(clean_key(k), clean(show(v))) for k, v in (*group.axes.items(), *group.varied.items())}
    return own >= wanted.items()


def _key_of(groups: Sequence[SeedGroup], value: str) -> str:
    keys = {key for one in groups for key in one.axes if _has(one, {clean_key(key): clean(value)})}
    if len(keys) > 1:
        raise SettingError(
            f"'{value}' is a value of {' and '.join(sorted(keys))}. Write KEY={value}."
        )
    return next(iter(keys), "")


def _by_seed(group: SeedGroup, metric: str) -> dict[Any, float]:
    found = {run.settings.get("seed"): outcome(run, metric) for run in group.runs if run.finished}
    return {seed: value for seed, value in found.items() if value is not None}
