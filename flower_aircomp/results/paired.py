"""Each setting against a baseline, seed by seed."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.spread import deviation, limits_of
from flower_aircomp.base.specs import clean, clean_key
from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.labels import Labels
from flower_aircomp.results.run import show


def differences(
    groups: Sequence[SeedGroup], baseline: str | Mapping[str, Any], metric: str, labels: Labels
) -> list[dict[str, Any]]:
    """Return the rows of `Study.paired`, which explains the arguments."""
    if isinstance(baseline, str):
        key, equals, value = baseline.partition("=")
        named = equals and ":" not in key
        baseline = {key: value} if named else {_key_of(groups, baseline): baseline}
    wanted = {clean_key(key): clean(show(value)) for key, value in baseline.items()}
    bases = [group for group in groups if _has(group, wanted)]
    if not bases or len(bases) == len(groups):
        names = "; ".join(group.name() for group in groups[:8])
        raise SettingError(
            f"The baseline should match some of these settings, but not all of them: {names}."
        )
    rows = []
    for group in groups:
        if group in bases:
            continue
        for base in bases:
            if _equal_in_all_else(group, base, wanted):
                rows.append(_difference(group, base, metric, labels))
    return rows


def _equal_in_all_else(group: SeedGroup, base: SeedGroup, wanted: Mapping[str, str]) -> bool:
    """Whether two groups differ only in the settings that are `wanted`, or in their options."""
    for key in base.axes.keys() & group.axes.keys():
        is_wanted = key in wanted or key.partition(".")[0] in wanted
        if not is_wanted and base.axes[key] != group.axes[key]:
            return False
    return True


def _difference(group: SeedGroup, base: SeedGroup, metric: str, labels: Labels) -> dict[str, Any]:
    values = group.by_seed(metric)
    base_values = base.by_seed(metric)
    gaps = [values[seed] - base_values[seed] for seed in values if seed in base_values]
    low, high = limits_of(gaps, "ci95")
    return {
        "setting": group.name("", labels),
        "baseline": base.name("", labels),
        "seeds": len(gaps),
        "difference": statistics.fmean(gaps) if gaps else None,
        "sd": deviation(gaps),
        "ci_low": low,
        "ci_high": high,
    }


def _has(group: SeedGroup, wanted: Mapping[str, str]) -> bool:
    pairs = [*group.axes.items(), *group.varied.items()]
    settings = {(clean_key(key), clean(show(value))) for key, value in pairs}
    return settings >= wanted.items()


def _key_of(groups: Sequence[SeedGroup], value: str) -> str:
    keys = {
        key for group in groups for key in group.axes if _has(group, {clean_key(key): clean(value)})
    }
    if len(keys) > 1:
        raise SettingError(
            f"'{value}' is a value of {' and '.join(sorted(keys))}. Write KEY={value}."
        )
    return next(iter(keys), "")
