"""Warnings about a user's own loop around `AirComp` or `over_the_air`."""

from flower_aircomp.base.events.event import RunWarning


class NoDownload(RunWarning):
    impairments: str
    sentence = (
        "impairments={impairments} acts on the model that a client gets, but this loop has not "
        "asked for such a model. Train each client from air.download(model, client)."
    )


class ListChangedLength(RunWarning):
    sentence = (
        "The list of updates has changed its length. Update i counts as client i's, with that "
        "client's gains and residual, so give a sample as a dict by client id."
    )


class WholeModels(RunWarning):
    sentence = (
        "The updates look like whole models, since they hold the error of the last mean. The "
        "noise and the compression's error are then as large as the model. Send each trained "
        "model minus the one before it, and add the mean to that."
    )


class MeanOfZeros(RunWarning):
    who: str
    sentence = (
        "{who} transmitted in a round, so its mean is zero. Such a round has "
        'metrics["aircomp-skipped"] = 1.'
    )


class TensorsChanged(RunWarning):
    sentence = "The updates' tensors have changed, so the clients' residuals are dropped."


class PrivacyWithoutChannel(RunWarning):
    sentence = "With code=none there is no clip and no noise, so privacy has no effect."


class ImpairmentsWithoutChannel(RunWarning):
    sentence = "With code=none, impairments have no effect."


class NoFloats(RunWarning):
    sentence = "The updates hold no floats, so their mean is rounded to their dtype."


class TwinReceivers(RunWarning):
    sentence = (
        "Another AirComp has the same settings and seed, and so the same gains and noise. If the "
        "two are different base stations or peers, give each its own receiver=."
    )


class CarryNotPassed(RunWarning):
    sentence = (
        "These settings keep a state from round to round, which is lost between your calls. Pass "
        "carry=got.carry to the next call, or use AirComp."
    )


class OneFileForReceivers(RunWarning):
    sentence = "A file has the same gains for every receiver. Give each a file of its own."


class StateOfOtherSettings(RunWarning):
    settings: str
    sentence = "This state was saved from rounds with other settings: {settings}."


class StateLacksReferences(RunWarning):
    sentence = (
        "This state lacks the references of some clients. So all clients start again from zero, "
        "and the error rises for some rounds."
    )
