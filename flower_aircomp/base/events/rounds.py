"""Warnings about the updates, and about what a round does with them."""

from collections.abc import Hashable

from flower_aircomp.base.events.event import RunWarning


class Uncorrected(RunWarning):
    """An error that difference coding never corrects. A run warns of the first kind alone."""

    @property
    def topic(self) -> Hashable:
        return Uncorrected.__name__


class CoarseDifferences(RunWarning):
    code: str
    sentence = (
        "code={code} rounds so coarsely that it may leave more error than it was given, and "
        "difference coding then diverges. Use more levels, or "
        "code=balanced:base=3,digits=1,clip=1.2,rounding=nearest after a rotation."
    )


class NoisyDifferences(Uncorrected):
    code: str
    sentence = (
        "code={code} passes the channel's noise on. Under difference coding such an error stays "
        "in every later mean. Use a code with exact sums, such as balanced or ldpc with no "
        "residual."
    )


class LikelyWrongSums(Uncorrected):
    snr_db: float
    round: int
    code: str
    count: float
    sentence = (
        "At the {snr_db:.1f} dB of round {round}, code={code} gets about {count:.2g} sums a round "
        "wrong, and the decoder cannot tell which. Under difference coding such an error stays in "
        "every later mean. Raise the SNR, or use a smaller base or code=ldpc."
    )


class WrongSum(Uncorrected):
    round: int
    sentence = (
        "Round {round} had a wrong sum. Under difference coding such an error stays in every "
        "later mean. Raise the SNR."
    )


class ManyDiscarded(RunWarning):
    discarded: int
    rounds: int
    sentence = (
        "{discarded} of {rounds} rounds so far had a block that failed to decode, and were "
        "discarded. Raise the SNR, or use a smaller base."
    )


class StaleReference(RunWarning):
    client: int
    rounds: int
    sentence = (
        "Client {client} has not transmitted for {rounds} rounds. Under difference coding it "
        "still counts with its last reference. Use a transceiver that schedules it, or give it "
        "the weight 0 if it has left."
    )


class InfiniteEpsilon(RunWarning):
    sentence = "With no noise there is no privacy: epsilon is infinite."


class RepeatedRound(RunWarning):
    round: int
    draws: str
    sentence = (
        "Round {round} was run before, and the same seed and round give the same {draws}. For "
        "fresh draws, keep counting the rounds, or change the seed or the receiver."
    )


class LevelsChanged(RunWarning):
    factor: float
    sentence = (
        "The updates were {factor:.2g} times as large as in the round before. With a clip and "
        "bound=previous, that scales the mean wrongly. Use bound=auto."
    )


class DeadZone(RunWarning):
    code: str
    left: float
    sentence = (
        "Under code={code}, most of a client's values round to zero, and {left:.0%} of its update "
        "is left. Lower the clip, or use more levels or rounding=stochastic."
    )


class StateOutsideCheckpoint(RunWarning):
    stage: str
    place: str
    once_for_each = ("stage",)
    sentence = (
        "The component '{stage}' remembers something in {place}. No checkpoint holds that, and it "
        "differs between processes, so the results may not repeat. Keep it in info.state in a "
        "transceiver's decide, in window.state in a compression's expand, or in the state that "
        "share gets. An impairment cannot have a state. For a mere cache, use "
        "functools.cached_property."
    )


class NothingOnAir(RunWarning):
    sentence = (
        "No tensor crosses the channel: every tensor of the updates is named in bypass, or holds "
        "no floats. The results are those of training with no channel."
    )


class UnusedBypass(RunWarning):
    pattern: str
    names: str
    once_for_each = ("pattern",)
    sentence = (
        "bypass has no effect: '{pattern}' fits no array. A pattern must fit a whole name, and "
        "the names are {names}."
    )


class UnchangedTensors(RunWarning):
    share: float
    names: str
    sentence = (
        "{share:.0%} of the channel uses go to tensors that no client changes: {names}. Leave "
        "them out of the updates."
    )


class CopiedTensors(RunWarning):
    share: float
    names: str
    sentence = (
        "{share:.0%} of the channel uses go to tensors that equal another in every update, as "
        "tied weights do: {names}. Send only one."
    )


class IdenticalTensors(RunWarning):
    share: float
    names: str
    sentence = (
        "{share:.0%} of the channel uses go to tensors that are the same from all clients: "
        "{names}. If they are frozen, leave them out."
    )
