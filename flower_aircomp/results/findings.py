"""What went wrong in a run that ended without an error."""

import re
from collections.abc import Iterable, Sequence

from flower_aircomp.base.text.names import first_few
from flower_aircomp.recording.columns import EVALUATION_FAILURES, Row
from flower_aircomp.recording.losses import RISEN

# A classifier that knows nothing has a loss of ln(classes), which is under 12.
_CLASSIFIER_LOSS = 100
_ANY_LOSS = 1e8
_GROWTH = 20
_NUMBERS = re.compile(r" \(seed [^)]*\)$|-?\d[\d.e+-]*(, )?")
_DIVERGED = "The model has diverged"


def never_heard(rows: Sequence[Row]) -> bool:
    """Whether no round changed the model."""
    return bool(rows) and all(row.get("aircomp-skipped") for row in rows)


def of_rounds(rows: Sequence[Row], classifies: bool, advice_if_silent: str) -> list[str]:
    """Return a warning, with its cause, if no round was heard or the model has diverged."""
    if never_heard(rows):
        if any(row.get("aircomp-discarded") for row in rows):
            return [
                "Every round that was heard had a failed block and was discarded, so the model is "
                "untrained and has no result. Raise the SNR, or use a smaller base."
            ]
        silent = any(row.get("aircomp-silenced") for row in rows)
        cause = (
            f"The transceiver selected fewer clients than min-heard. {advice_if_silent}".rstrip()
            if silent
            else "Its clients failed; see logs/server.log."
        )
        return [f"No round was ever heard, so the model is untrained and has no result. {cause}"]
    noise = ", or raise the SNR" if rows and "aircomp-heard" in rows[-1] else ""
    gaps = [row["optimality-gap"] for row in rows if row.get("optimality-gap") is not None]
    if gaps and gaps[-1] > 1:
        return [
            f"{_DIVERGED}: its optimality gap ends at {gaps[-1]:.3g}, from 1 at the "
            f"start. Lower the learning rate{noise}."
        ]
    losses = [row["loss"] for row in rows if row.get("loss") is not None]
    if losses and _has_diverged(losses, classifies):
        return [f"{_DIVERGED}: its loss ends at {losses[-1]:.3g}. Lower the learning rate{noise}."]
    return []


def _has_diverged(losses: Sequence[float], classifies: bool) -> bool:
    last = losses[-1]
    if last > 10 and 0 < _GROWTH * min(losses) < last:
        return True
    if classifies:
        return last > _CLASSIFIER_LOSS
    # Another app's loss may be large by its nature.
    return last > _ANY_LOSS and last >= losses[0]


def not_yet_said(warnings: Sequence[str], found: Sequence[str]) -> list[str]:
    """Drop a run's own warning of a rising loss if its divergence was found here too."""
    has_diverged = any(finding.startswith(_DIVERGED) for finding in found)
    return [warning for warning in warnings if not (has_diverged and RISEN in warning)]


def of_mixed_sources(rows: Sequence[Row]) -> list[str]:
    """Return a warning if the accuracy has two sources, as it may in a run of 0.1 or 0.2."""
    sources = {"evaluate-accuracy" in row for row in rows if row.get("accuracy") is not None}
    if len(sources) < 2:
        return []
    return [
        "An earlier release stored this run, and its accuracy is the server's in some rounds and "
        "the clients' in others. Run it again for one source."
    ]


def of_early_evaluation(rows: Sequence[Row]) -> list[str]:
    """Return a warning if the last accuracy is of an earlier round than the costs are."""
    evaluated = [row["round"] for row in rows if row.get("accuracy") is not None]
    if not evaluated or evaluated[-1] == rows[-1]["round"]:
        return []
    return [
        f"The accuracy is that of round {evaluated[-1]}, the last one evaluated, but the costs "
        f"are those of all {rows[-1]['round']} rounds."
    ]


def of_failed_evaluations(rows: Sequence[Row]) -> list[str]:
    """Return a warning if the clients' metrics of some rounds are those of only a part of them."""
    rounds = [row["round"] for row in rows if row.get(EVALUATION_FAILURES)]
    if not rounds:
        return []
    return [
        f"Clients failed to evaluate in round {first_few(rounds)}, so the clients' metrics there "
        "are only of those that answered. The causes are in logs/."
    ]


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
