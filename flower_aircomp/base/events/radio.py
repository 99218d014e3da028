"""Warnings about the channel, the cell and the transceiver."""

from flower_aircomp.base.events.event import RunWarning


class UnusedSpacing(RunWarning):
    channel: str
    bandwidth_khz: float
    sentence = (
        "spacing-khz has no effect on channel={channel}, so the cell keeps its {bandwidth_khz:g} "
        "kHz. Give the cell's bandwidth-khz."
    )


class BandwidthFromSubcarriers(RunWarning):
    bandwidth_khz: float
    subcarriers: int
    usual_khz: float
    sentence = (
        "The cell takes the {bandwidth_khz:g} kHz of {subcarriers} subcarriers, which sets its "
        "SNR. With no multipath or timing error it has {usual_khz:g} kHz. To compare such "
        "channels, give the cell's bandwidth-khz."
    )


class LargeCsiError(RunWarning):
    variance: float
    mean_gain: float
    sentence = (
        "csi-error={variance:g} is an absolute variance, and exceeds the mean power gain of "
        "{mean_gain:.3g}. So the estimates are mostly error."
    )


class NoPathLoss(RunWarning):
    sentence = "cell=given adds no path loss, and this channel has none. Use cell=disc."


class PathLossTwice(RunWarning):
    channel: str
    cell: str
    sentence = (
        "channel={channel} has a loss of its own, and cell={cell} adds another. If its gains are "
        "absolute, use cell=given."
    )


class UncorrelatedEstimates(RunWarning):
    sentence = "With csi-delay and no correlation, the estimates say nothing of the fading."


class NoSurface(RunWarning):
    sentence = "surface-db has no effect without a surface. Give its elements, as in surface=64."


class GainsLikeLosses(RunWarning):
    path: str
    sentence = "All gains in {path} are above +20 dB. For losses, set unit=loss-db."


class DeepestFade(RunWarning):
    cost_db: float
    better: str
    sentence = (
        "The file's one deepest fade sets every round's SNR, which costs {cost_db:.1f} dB. To "
        "silence deep fades, set transceiver={better}."
    )


class ThresholdWithoutFading(RunWarning):
    sentence = (
        "These gains do not change, but inversion has its threshold for fading. That costs 10 dB, "
        "and silences any client under it for good. Set a threshold, or use transceiver=weakest."
    )


class ClipWithoutRotation(RunWarning):
    code: str
    sentence = (
        "code={code} takes the values to be Gaussian. With no rotation before it, the large ones "
        "are lost and the mean is biased. Set compression=rotate."
    )


class ImpairedPrivacy(RunWarning):
    impairments: str
    sentence = (
        "impairments={impairments} changes a signal after its clip, which the analysis of privacy "
        "does not cover. So no epsilon is given."
    )


class ExpectedGainNotOne(RunWarning):
    transceiver: str
    gain: float
    sentence = (
        "With transceiver={transceiver} on this channel, signals arrive with a mean gain of "
        "{gain:.3g} in place of 1, which scales the decoded mean. Use transceiver=inversion."
    )


class SwollenMean(RunWarning):
    transceiver: str
    sentence = (
        "Under transceiver={transceiver}, all who send arrive with a gain above 1, and the sum is "
        "divided by their weight alone. So the mean is too large. To make up for silent clients, "
        "give Design(..., divisor=info.weights.sum())."
    )


class GuessedMeanGain(RunWarning):
    channel: str
    sentence = (
        "channel={channel} draws its gains in a `link` of its own, so a client's mean gain is "
        "taken over other seeds. If the seed fixes its place, that is wrong: state it in the "
        "method mean_gain_in(seed, server_round, client)."
    )


class PowerOverLimit(RunWarning):
    client: int
    times: float
    rounds: float
    sentence = (
        "Client {client} has spent {times:.2g} times the power limit over its {rounds:.0f} rounds "
        "so far. A limit on average holds only over many independent fades. For a limit in every "
        "round, use power=peak."
    )


class GainNotOne(RunWarning):
    transceiver: str
    gain: float
    round: int
    sentence = (
        "With transceiver={transceiver}, signals have arrived with a mean gain of {gain:.3g} in "
        "place of 1 up to round {round}, which scales the mean."
    )
