"""On what terms each setting ran: its tuning and its budget."""

import math
from typing import Any

from flower_aircomp.results.group import SeedGroup
from flower_aircomp.results.run import Run


def tuning_row(group: SeedGroup) -> dict[str, Any]:
    """Return a tuned group's row of `Study.tuned`."""
    tuned = group.runs[0].tuned
    assert tuned
    terms = {"trials": tuned.trials, "tuned_by": tuned.by, "at_an_end": " ".join(tuned.at_an_end)}
    return {"setting": group.name(), **group.axes, **tuned.values, **terms}


def has_terms(run: Run) -> bool:
    """Whether a run was tuned or had a budget."""
    return bool(run.tuned) or run.budget.share_left is not None


def tuned_by(run: Run) -> str:
    """Return the metric on which a run was tuned, and where that comes from."""
    metric = run.tuned.by if run.tuned else ""
    if not metric:
        return "no metric, since no trial had a result"
    if "app" not in run.about:
        return f"the {metric} with a fifth of the training data held out for validation"
    source = run.columns.source(metric)
    return f"the app's {metric}, which is {source}" if source else f"the app's {metric}"


def tuning_in_words(run: Run) -> str:
    """Return what was tuned for a run, and on what."""
    if not run.tuned:
        return "not tuned"
    if not run.tuned.by:
        return f"{run.tuned_values}, since none of its {run.tuned.trials} trials had a result"
    return f"{run.tuned_values}, the best of {run.tuned.trials} trials by {tuned_by(run)}"


def budget_in_words(group: SeedGroup) -> str:
    """Return the limits that a group's runs had, and how much of them they used."""
    budgets = [run.budget for run in group.counted]
    limits = {"channel uses": budgets[0].max_uses, "units of energy": budgets[0].max_energy}
    named = [f"{limit:.4g} {unit}" for unit, limit in limits.items() if limit < math.inf]
    if not named:
        return "none; it ran all its rounds" if group.has_channel else "none; it has no channel"
    least = min(1 - (budget.share_left or 0) for budget in budgets)
    return f"{' and '.join(named)}, of which it used {least:.0%}"
