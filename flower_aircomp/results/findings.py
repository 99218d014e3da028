"""What went wrong in a run that ended without an error."""

from collections.abc import Sequence

from flower_aircomp.recording.columns import Row

# A classifier that knows nothing has a loss of ln(classes), which is under 12.
_CLASSIFIER_LOSS, _ANY_LOSS, _GROWTH = 100, 1e8, 20


def never_heard(rows: Sequence[Row]) -> bool:
    """Whether no round changed the model."""
    return bool(rows) and all(row.get("aircomp-skipped") for row in rows)


def of_rounds(rows: Sequence[Row], classifies: bool, advice_if_silent: str) -> list[str]:
    """Each fault with its cause. Another app's loss may be large by its nature."""
    if never_heard(rows):
        if any(row.get("aircomp-discarded") for row in rows):
            return [
                "Every round that was heard had a failed block and was discarded, so the model is "
                "untrained and has no result. Raise snr-db, or use a smaller base."
            ]
        silent = any(row.get("aircomp-silenced") for row in rows)
        cause = (
            f"The transceiver selected fewer clients than min-heard. {advice_if_silent}".rstrip()
            if silent
            else "Its clients failed; see logs/server.log."
        )
        return [f"No round was ever heard, so the model is untrained and has no result. {cause}"]
    noise = ", or raise snr-db" if rows and "aircomp-heard" in rows[-1] else ""
    gaps = [row["optimality-gap"] for row in rows if row.get("optimality-gap") is not None]
    if gaps and gaps[-1] > 1:
        return [
            f"The model has diverged: its optimality gap ends at {gaps[-1]:.3g}, from 1 at the "
            f"start. Lower the learning rate{noise}."
        ]
    losses = [row["loss"] for row in rows if row.get("loss") is not None]
    if losses and (last := losses[-1]) > 10:
        grown = 0 < _GROWTH * min(losses) < last
        if grown or (
            last > (_CLASSIFIER_LOSS if classifies else _ANY_LOSS)
            and (classifies or last >= losses[0])
        ):
            return [
                f"The model has diverged: its loss ends at {last:.3g}. "
                f"Lower the learning rate{noise}."
            ]
    return []


def of_mixed_sources(rows: Sequence[Row]) -> list[str]:
    """For the lines of 0.1 and 0.2, whose headline was the server's only where it had one."""
    both = {"evaluate-accuracy" in row for row in rows if row.get("accuracy") is not None}
    return (len(both) > 1) * [
        "An earlier release stored this run, and its accuracy is the server's in some rounds and "
        "the clients' in others. Run it again for one source."
    ]


def of_early_evaluation(rows: Sequence[Row]) -> list[str]:
    """Costs are those of all rounds, and the accuracy that of the last evaluation."""
    evaluated = [row["round"] for row in rows if row.get("accuracy") is not None]
    if not evaluated or evaluated[-1] == rows[-1]["round"]:
        return []
    return [
        f"The accuracy is that of round {evaluated[-1]}, the last one evaluated, but the costs "
        f"are those of all {rows[-1]['round']} rounds."
    ]
