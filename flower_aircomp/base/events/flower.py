"""Warnings that only a Flower app can need."""

from flower_aircomp.base.events.event import RunWarning


class ValuesInMetric(RunWarning):
    share: float
    metric: str
    once_for_each = ("metric",)
    sentence = (
        "{share:.0%} of the values are in the replies' metric '{metric}'. They bypass the channel, "
        "with no noise and at no cost in channel uses. Put its values among the arrays, to send "
        "them over the air."
    )


class LostReference(RunWarning):
    round: int
    sentence = (
        "Round {round}: a client was restarted or missed an outcome, and it has lost its "
        "reference for difference coding. So all clients start again from zero, and the error "
        "rises for some rounds."
    )


class TooFewGroups(RunWarning):
    strategy: str
    needed: int
    groups: int
    sentence = (
        "{strategy} needs {needed} results to leave a bad one out, but only {groups} groups "
        "transmitted. Raise the setting groups."
    )


class WeighWithoutChannel(RunWarning):
    sentence = (
        "With code=none the strategy runs as in stock Flower, and weigh is not called. This run is "
        "a baseline for the runs over the air only if the strategy gives the clients the same "
        "weights by itself."
    )


class NoisyVariance(RunWarning):
    tensor: str
    sentence = (
        "The running variance '{tensor}' is below zero. It goes through the channel's noise; name "
        "it in bypass."
    )


class SteppedVariance(RunWarning):
    tensor: str
    sentence = (
        "The running variance '{tensor}' is below zero. The strategy's step did that, as FedAdam, "
        "FedYogi and FedAvgM can in stock Flower too; the channel did not. Lower the server's "
        "learning rate, or use FedAvg."
    )


class SubclassWithoutChannel(RunWarning):
    subclass: str
    sentence = "With code=none the strategy runs unwrapped, without {subclass}."


class ShadowedAttribute(RunWarning):
    wrapper: str
    attribute: str
    strategy: str
    sentence = (
        "{wrapper} sets self.{attribute}, which changes only the wrapper. The wrapped {strategy} "
        "has an attribute of the same name. To change that attribute, set "
        "self.strategy.{attribute}."
    )


class AllWeightsZero(RunWarning):
    sentence = "weigh gave every client the weight 0 in every round, so the model is untrained."


class AbsentClients(RunWarning):
    count: int
    sampled: int
    clients: str
    cause: str
    sentence = (
        "{count} of {sampled} sampled clients took part in no round ({clients}), so the result is "
        "that of the others. The cause for each: {cause}."
    )


class FeaturesWithoutChannel(RunWarning):
    sentence = (
        "With code=none the app runs as in stock Flower, so groups and privacy have no effect."
    )


class FailedClients(RunWarning):
    rounds: int
    cause: str
    sentence = (
        "Clients failed in {rounds} of the rounds, which went on without them or were skipped. The "
        "first cause: {cause}."
    )
