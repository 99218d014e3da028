"""What went wrong in a run that ended without an error."""

import re
from collections.abc import Iterable, Sequence

from flower_aircomp.base.events.event import RunWarning
from flower_aircomp.base.events.results import (
    AllDiscarded,
    AlwaysFailed,
    BestAtAnEnd,
    BudgetLeft,
    Diverged,
    EarlyEvaluation,
    FailedEvaluations,
    GapDiverged,
    LossDiverged,
    LossRose,
    MixedSources,
    NeverSelected,
    NeverVaried,
    RoundsTooLarge,
)
from flower_aircomp.base.text.names import first_few
from flower_aircomp.config.budget import Budget
from flower_aircomp.config.metrics import EVALUATION_FAILURES
from flower_aircomp.store.columns import Row
from flower_aircomp.store.tuned import Tuned

# A classifier that knows nothing has a loss of ln(classes), which is under 12.
_CLASSIFIER_LOSS = 100
_ANY_LOSS = 1e8
_GROWTH = 20
_BUDGET_LEFT = 0.1
_NUMBERS = re.compile(r" \(seed [^)]*\)$|-?\d[\d.e+-]*(, )?")


def never_heard(rows: Sequence[Row]) -> bool:
    """Whether no round changed the model."""
    return bool(rows) and all(row.get("aircomp-skipped") for row in rows)


def of_rounds(rows: Sequence[Row], classifies: bool, advice_if_silent: str) -> list[RunWarning]:
    """Return a warning, with its cause, if no round was heard or the model has diverged."""
    if never_heard(rows):
        if any(row.get("aircomp-discarded") for row in rows):
            return [AllDiscarded()]
        silent = any(row.get("aircomp-silenced") for row in rows)
        return [NeverSelected(advice_if_silent) if silent else AlwaysFailed()]
    noise = ", or raise the SNR" if rows and "aircomp-heard" in rows[-1] else ""
    gaps = [row["optimality-gap"] for row in rows if row.get("optimality-gap") is not None]
    if gaps and gaps[-1] > 1:
        return [GapDiverged(gaps[-1], noise)]
    losses = [row["loss"] for row in rows if row.get("loss") is not None]
    if losses and _has_diverged(losses, classifies):
        return [LossDiverged(losses[-1], noise)]
    return []


def _has_diverged(losses: Sequence[float], classifies: bool) -> bool:
    last = losses[-1]
    if last > 10 and 0 < _GROWTH * min(losses) < last:
        return True
    if classifies:
        return last > _CLASSIFIER_LOSS
    # Another app's loss may be large by its nature.
    return last > _ANY_LOSS and last >= losses[0]


def not_yet_said(warnings: Sequence[RunWarning], found: Sequence[RunWarning]) -> list[RunWarning]:
    """Drop a run's own warning of a rising loss if its divergence was found here too."""
    if any(isinstance(finding, Diverged) for finding in found):
        return [warning for warning in warnings if not isinstance(warning, LossRose)]
    return list(warnings)


def of_mixed_sources(rows: Sequence[Row]) -> list[RunWarning]:
    """Return a warning if the accuracy has two sources, as it may in a run of 0.1 or 0.2."""
    sources = {"evaluate-accuracy" in row for row in rows if row.get("accuracy") is not None}
    if len(sources) < 2:
        return []
    return [MixedSources()]


def of_early_evaluation(rows: Sequence[Row]) -> list[RunWarning]:
    """Return a warning if the last accuracy is of an earlier round than the costs are."""
    evaluated = [row["round"] for row in rows if row.get("accuracy") is not None]
    if not evaluated or evaluated[-1] == rows[-1]["round"]:
        return []
    return [EarlyEvaluation(evaluated[-1], rows[-1]["round"])]


def of_budget(budget: Budget) -> list[RunWarning]:
    """Return a warning if a finished run has had notably less than its budget."""
    left = budget.share_left or 0
    if left <= _BUDGET_LEFT:
        return []
    return [RoundsTooLarge(left) if budget.last_round else BudgetLeft(left)]


def of_tuning(tuned: Tuned) -> list[RunWarning]:
    """Return a warning for each option that might have gained from more values or trials."""
    ends: list[RunWarning] = [BestAtAnEnd(key, str(tuned.values[key])) for key in tuned.at_an_end]
    return ends + [NeverVaried(key) for key in tuned.untried]


def of_failed_evaluations(rows: Sequence[Row]) -> list[RunWarning]:
    """Return a warning if the clients' metrics of some rounds are those of only a part of them."""
    rounds = [row["round"] for row in rows if row.get(EVALUATION_FAILURES)]
    if not rounds:
        return []
    return [FailedEvaluations(first_few(rounds))]


def one_of_each(warnings: Iterable[str]) -> list[str]:
    """Keep the first of the warnings that differ only in their numbers."""
    first: dict[str, str] = {}
    for warning in warnings:
        first.setdefault(_without_numbers(warning), warning)
    return list(first.values())


def is_among(warning: str, warnings: Iterable[str]) -> bool:
    """Whether one of `warnings` differs from this one in its numbers at most."""
    return _without_numbers(warning) in map(_without_numbers, warnings)


def _without_numbers(warning: str) -> str:
    return _NUMBERS.sub("", warning)
