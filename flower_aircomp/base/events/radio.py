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
        "The cell has the bandwidth of {subcarriers} subcarriers, which is {bandwidth_khz:g} kHz, "
        "and that sets its SNR. With no multipath or timing error it would have {usual_khz:g} kHz. "
        "To compare such channels, give the cell's bandwidth-khz."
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
        "The deepest fade in the file sets the SNR of every round, which costs {cost_db:.1f} dB. "
        "To leave out clients in deep fades, set transceiver={better}."
    )


class ThresholdWithoutFading(RunWarning):
    sentence = (
        "These gains do not change, but inversion has its default threshold for fading. That costs "
        "10 dB, and a client whose gain is below the threshold never transmits. Set a threshold, "
        "or use transceiver=weakest."
    )


class ClipWithoutRotation(RunWarning):
    code: str
    sentence = (
        "code={code} assumes that the values are Gaussian. With no rotation before it, the large "
        "values are clipped and the mean is biased. Set compression=rotate."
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
        "Under transceiver={transceiver}, all scheduled clients arrive with a gain above 1, and "
        "the sum is divided by their weight alone. So the mean is too large. To compensate for the "
        "clients that are not scheduled, give Design(..., divisor=info.weights.sum())."
    )


class GuessedMeanGain(RunWarning):
    channel: str
    sentence = (
        "channel={channel} overrides the method `link`, so a client's mean gain is estimated over "
        "other seeds. That estimate is wrong if the seed fixes the client's place. In that case, "
        "return the mean gain from the method mean_gain_in(seed, server_round, client)."
    )


class PowerOverLimit(RunWarning):
    client: int
    times: float
    rounds: float
    sentence = (
        "Client {client} has spent {times:.2g} times the power limit over its {rounds:.0f} rounds "
        "so far. A limit on the average power holds only over many independent fades. For a limit "
        "in every round, use power=peak."
    )


class GainNotOne(RunWarning):
    transceiver: str
    gain: float
    round: int
    sentence = (
        "With transceiver={transceiver}, signals have arrived with a mean gain of {gain:.3g} in "
        "place of 1 up to round {round}, which scales the mean."
    )
