"""What went wrong in a run that ended without an error."""

from collections.abc import Sequence

from flower_aircomp.experiments.folder import Row

# A classifier that knows nothing has a loss of ln(classes), which is under 12.
_CLASSIFIER_LOSS, _ANY_LOSS, _GROWTH = 100, 1e8, 20


def never_heard(rows: Sequence[Row]) -> bool:
    """Whether no round changed the model."""
    return bool(rows) and all(row.get("aircomp-skipped") for row in rows)


def of_rounds(rows: Sequence[Row], classifies: bool) -> list[str]:
    """Each fault with its cause. Another app's loss may be large by its nature."""
    if never_heard(rows):
        silent = any(row.get("aircomp-silenced") for row in rows)
        cause = (
            "Too few gains reached the transceiver's threshold. Lower that, or min-heard."
            if silent
            else "Its clients failed; see logs/server.log."
        )
        return [f"No round was ever heard, so the model is untrained and has no result. {cause}"]
    losses = [row["loss"] for row in rows if row.get("loss") is not None]
    if losses and (last := losses[-1]) > 10:
        grown = 0 < _GROWTH * min(losses) < last
        if grown or (
            last > (_CLASSIFIER_LOSS if classifies else _ANY_LOSS)
            and (classifies or last >= losses[0])
        ):
            noise = ", or raise snr-db" * ("aircomp-heard" in rows[-1])
            return [
                f"The model has diverged: its loss ends at {last:.3g}. "
                f"Lower the learning rate{noise}."
            ]
    return []
