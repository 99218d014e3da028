"""The one table of metrics. A round refuses to report a metric that is missing from it."""

from collections.abc import Mapping

from flower_aircomp.config.metric import Groups, Metric, Privacy, Rounds, Tables

GAP = "optimality-gap"
TOTAL_MSE_DB = "aircomp-total-mse-db"
EVALUATION_FAILURES = "aircomp-evaluation-failures"

_METRICS = (
    Metric(
        "accuracy",
        label="accuracy",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.LAST,
        privacy=Privacy.SHOWN,
        tables=Tables.SUMMARY,
        meaning="the run's main accuracy, or `null` in a round without one",
    ),
    Metric(
        "loss",
        label="loss",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.LAST,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="the run's main loss, or `null` in a round without one",
    ),
    Metric(
        GAP,
        label="optimality gap",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.LAST,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="the optimality gap of the reference app's [linear regression](data.md#regression)",
    ),
    Metric(
        TOTAL_MSE_DB,
        label="total MSE",
        unit="dB",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.RATIO_OF_SUMS,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.REPORT,
        meaning=(
            "the total MSE over the mean's power, which `load` adds. For a whole run it is the "
            "ratio of their sums, so the large first updates count most. For the mean of the "
            "rounds' dB, average the column"
        ),
    ),
    Metric(
        "aircomp-total-mse",
        label="total MSE of the mean update",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.SUMMARY,
        meaning=(
            "with `diagnostics`: the mean square of the decoded mean minus the [exact "
            "mean](#the-total-error)"
        ),
    ),
    Metric(
        "aircomp-mean-power",
        label="power of the exact mean",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.NONE,
        meaning="with `diagnostics`: the mean square of the exact mean",
    ),
    Metric(
        "aircomp-slope",
        label="slope",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.NONE,
        meaning=(
            "with `diagnostics`: the regression of the decoded mean on the exact one. A shrunken "
            "mean has a slope under 1, and can have the least MSE yet learn nothing"
        ),
    ),
    Metric(
        "aircomp-mse",
        label="channel's MSE",
        unit="",
        groups=Groups.ERROR_OF_THE_MEAN,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.REPORT,
        meaning="with `diagnostics`: the MSE of the mean update from the channel alone",
    ),
    Metric(
        "aircomp-compression-mse",
        label="MSE from compression",
        unit="",
        groups=Groups.DROPPED,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.SUMMARY,
        meaning=("with a compression: [an estimate](compression.md#what-is-lost) of what it lost"),
    ),
    Metric(
        "aircomp-error-rate",
        label="error rate",
        unit="",
        groups=Groups.MEAN,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.REPORT,
        meaning="with `diagnostics`: the fraction of sums decoded wrongly. Analog has none",
    ),
    Metric(
        "aircomp-vote-error",
        label="vote error",
        unit="",
        groups=Groups.MEAN,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.REPORT,
        meaning=(
            "with `diagnostics` and `onebit`: among the values on which the clients that "
            "transmitted have a strict majority, the share whose decoded sign is the other one"
        ),
    ),
    Metric(
        "theory",
        label="theory",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="the error rate by the code's formula, which `load` adds where that formula holds",
    ),
    Metric(
        "aircomp-failed-blocks",
        label="failed blocks",
        unit="",
        groups=Groups.SUM,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.NONE,
        meaning="with `ldpc`: the blocks that did not converge",
    ),
    Metric(
        "aircomp-invited",
        label="clients invited",
        unit="",
        groups=Groups.SUM,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.NONE,
        meaning="the sampled clients that have an update, whether or not they are scheduled",
    ),
    Metric(
        "aircomp-heard",
        label="clients heard",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="the clients whose transmission is complete, and so in the sum",
    ),
    Metric(
        "aircomp-silenced",
        label="clients silent",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="the clients with an update that the transceiver did not select",
    ),
    Metric(
        "aircomp-skipped",
        label="skipped",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.TOTAL,
        privacy=Privacy.SHOWN,
        tables=Tables.SUMMARY,
        meaning=(
            "1 if too few clients transmitted or the round was discarded, so that the model is "
            "unchanged"
        ),
    ),
    Metric(
        "aircomp-discarded",
        label="discarded",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.TOTAL,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="with [`difference-coding`](difference-coding.md): 1 if a block failed to decode",
    ),
    Metric(
        "aircomp-clipped",
        label="clipped",
        unit="",
        groups=Groups.MEAN,
        rounds=Rounds.MEAN,
        privacy=Privacy.HIDDEN,
        tables=Tables.SUMMARY,
        meaning=(
            "the fraction of values clipped, among the clients that transmitted and whose replies "
            "arrived"
        ),
    ),
    Metric(
        "aircomp-effective-snr-db",
        label="effective SNR",
        unit="dB",
        groups=Groups.MEAN,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="the round's [SNR at the decoder](channels.md)",
    ),
    Metric(
        "aircomp-channel-uses",
        label="real channel uses",
        unit="",
        groups=Groups.SUM,
        rounds=Rounds.TOTAL,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="real channel uses, without those of a slot that was lost or dropped for a repeat",
    ),
    Metric(
        "aircomp-side-bits",
        label="side information",
        unit="bits",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.TOTAL,
        privacy=Privacy.SHOWN,
        tables=Tables.SUMMARY,
        meaning=(
            "the bits of the normalization factors and norms that all sampled clients report, at "
            "32 bits a number. With `charge-side-information`, the channel uses include them"
        ),
    ),
    Metric(
        "aircomp-power",
        label="mean power",
        unit="",
        groups=Groups.HIGHEST,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.NONE,
        meaning="the highest mean power among the clients, as the emulator measured it",
    ),
    Metric(
        "aircomp-peak-power",
        label="peak power",
        unit="",
        groups=Groups.HIGHEST,
        rounds=Rounds.MEAN,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.NONE,
        meaning="the highest peak power among the clients",
    ),
    Metric(
        "aircomp-energy",
        label="energy",
        unit="power limit \N{MULTIPLICATION SIGN} uses",
        groups=Groups.SUM,
        rounds=Rounds.TOTAL,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.REPORT,
        meaning="the transmit energy of all clients, as power times channel uses",
    ),
    Metric(
        "aircomp-epsilon",
        label="epsilon",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.WORST,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="with [`privacy`](privacy.md): the largest ε of any client so far",
    ),
    Metric(
        "aircomp-air-seconds",
        label="air time",
        unit="s",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.TOTAL,
        privacy=Privacy.SHOWN,
        tables=Tables.REPORT,
        meaning="with a [cell](cell.md): the time that the channel uses take",
    ),
    Metric(
        "aircomp-joules",
        label="energy",
        unit="J",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.TOTAL,
        privacy=Privacy.DIAGNOSTIC,
        tables=Tables.REPORT,
        meaning="with a cell: the energy in joules",
    ),
    Metric(
        "aircomp-bypass-bytes",
        label="bytes beside the channel",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.NONE,
        meaning=(
            "the bytes of the tensors that bypassed the channel, as `.npy` files, summed over the "
            "clients"
        ),
    ),
    Metric(
        "aircomp-downlink-bytes",
        label="bytes shared",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.MEAN,
        privacy=Privacy.SHOWN,
        tables=Tables.NONE,
        meaning=(
            "the bytes of the arrays that components "
            "[share](own-scheme.md#sharing-arrays-with-the-clients), once for all clients"
        ),
    ),
    Metric(
        EVALUATION_FAILURES,
        label="failed evaluations",
        unit="",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.TOTAL,
        privacy=Privacy.SHOWN,
        tables=Tables.NONE,
        meaning=(
            "in a round in which clients evaluate: how many of them failed to. The clients' "
            "metrics are then those of the others, and the report marks the round"
        ),
    ),
    Metric(
        "seconds",
        label="simulation time",
        unit="s",
        groups=Groups.OF_THE_ROUND,
        rounds=Rounds.TOTAL,
        privacy=Privacy.SHOWN,
        tables=Tables.SUMMARY,
        meaning="how long the simulation took for the round, with evaluation",
    ),
)
METRICS = {metric.key: metric for metric in _METRICS}
"""By key, in the order of the tables' columns."""


def published(
    metrics: Mapping[str, float], is_private: bool, diagnostics: bool
) -> dict[str, float]:
    """Return those of a round's metrics that may be shown. One that is not declared raises."""
    hidden = set()
    if is_private:
        hidden = {Privacy.HIDDEN} if diagnostics else {Privacy.HIDDEN, Privacy.DIAGNOSTIC}
    return {key: value for key, value in metrics.items() if METRICS[key].privacy not in hidden}
