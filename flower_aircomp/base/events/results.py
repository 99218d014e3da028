"""Warnings about a run's results, and about runs that are compared."""

from flower_aircomp.base.events.event import RunWarning


class LossNotFinite(RunWarning):
    round: int
    loss: float
    sentence = (
        "The loss of round {round} is {loss}, and the model is finite. Such a round counts as not "
        "evaluated. If it was evaluated, lower the learning rate."
    )


class LossRose(RunWarning):
    first: float
    last: float
    sentence = (
        "The loss rose from {first:.3g} to {last:.3g}, so the model may have diverged. Lower the "
        "learning rate, or the channel's noise."
    )


class Diverged(RunWarning):
    """The model has diverged. A subclass tells how that shows."""


class AllDiscarded(RunWarning):
    sentence = (
        "Every round had a block that failed to decode, and was discarded, so the model is "
        "untrained and has no result. Raise the SNR, or use a smaller base."
    )


class GapDiverged(Diverged):
    gap: float
    or_else: str
    sentence = (
        "The model has diverged: its optimality gap ends at {gap:.3g}, from 1 at the start. Lower "
        "the learning rate{or_else}."
    )


class LossDiverged(Diverged):
    loss: float
    or_else: str
    sentence = (
        "The model has diverged: its loss ends at {loss:.3g}. Lower the learning rate{or_else}."
    )


class MixedSources(RunWarning):
    sentence = (
        "An earlier release stored this run, and its accuracy is the server's in some rounds and "
        "the clients' in others. Run it again to get an accuracy from a single source."
    )


class EarlyEvaluation(RunWarning):
    round: int
    rounds: int
    sentence = (
        "The accuracy is that of round {round}, the last one evaluated, but the costs are those "
        "of all {rounds} rounds."
    )


class FailedEvaluations(RunWarning):
    rounds: str
    sentence = (
        "Clients failed to evaluate in round {rounds}, so the clients' metrics there come only "
        "from the clients that answered. The causes are in logs/."
    )


class NeverSelected(RunWarning):
    advice: str
    sentence = (
        "No round had enough clients that transmitted, so the model is untrained and has no "
        "result. The transceiver selected fewer clients than min-heard. {advice}"
    )


class AlwaysFailed(RunWarning):
    sentence = (
        "No round had enough clients that transmitted, so the model is untrained and has no "
        "result. Its clients failed; see logs/server.log."
    )


class ChangedBetweenRuns(RunWarning):
    what: str
    sentence = (
        "{what} changed between these runs. The runs before and after the change are not pooled."
    )


class NoGroupsWithoutChannel(RunWarning):
    sentence = (
        "With code=none the strategy gets every client's result, and no groups. For groups with "
        "no noise, use code=analog and snr-db=inf."
    )


class SourcesDiffer(RunWarning):
    metric: str
    sources: str
    sentence = "The {metric} is {sources} in others."


class PooledObject(RunWarning):
    name: str
    sentence = (
        "Runs of {name} from several calls are pooled. It is an object, so nothing shows whether "
        "it changed between them. If it did, load their folders one at a time."
    )


class RunFailed(RunWarning):
    cause: str
    sentence = "The run failed, and so counts as unfinished. {cause}"


class BudgetLeft(RunWarning):
    share: float
    sentence = (
        "The run reached its last round with {share:.0%} of its budget left, so it had less than "
        "a run that spent all. Raise num-server-rounds."
    )


class RoundsTooLarge(RunWarning):
    share: float
    sentence = (
        "The run ended with {share:.0%} of its budget left, which was too little for another "
        "round. Choose a budget that is a multiple of a round's channel uses."
    )


class BestAtAnEnd(RunWarning):
    key: str
    value: str
    sentence = (
        "The best {key} in tuning was {value}, which is at an end of its list. A value beyond it "
        "may be better, so tune over a longer list."
    )


class NeverVaried(RunWarning):
    key: str
    sentence = "The tuning ended before it had tried a second value of {key}. Raise trials."
