"""The MSE of analog transmission over draws of the gains, in closed form and with no signal."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flower_aircomp.analysis.simulation import Point
from flower_aircomp.analysis.sweep import Row
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.spread import limits_of
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.channels.channel import Paths
from flower_aircomp.formulas import noise_variance
from flower_aircomp.transceivers.arrival import check_claims, check_perfect, meant_gains
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, checked_design, combined

_BATCH_GAINS = 2**15
_MOST_DRAWS_A_BATCH = 1024
_CHECKED_DRAWS = 20
_POWER = 1 / 3
"""The power of a value that is uniform in [-1, 1]."""
_WITHOUT = "Leave draws out, to send signals round after round."


def measure_draws(
    point: Point, count: int, progress: Callable[[int, int], None]
) -> tuple[Row, dict[str, float | None], float]:
    """Return the point's row, its further columns, and the MSE's share in the worst 1% of draws."""
    stages = point.stages
    errors, energies, peak = _draw_in_batches(point, count, progress)
    total_mses, channel_mses = errors
    if np.isnan(channel_mses).all():
        advice = stages.fitted_transceiver.advice_if_silent
        raise SettingError(f"The transceiver silences every client. {advice}".rstrip())
    low, high = limits_of(total_mses, "ci95")
    row = Row(
        code=stages.code.spec,
        clients=point.clients,
        snr_db=stages.snr_db,
        values=count,
        errors=None,
        error_rate=None,
        ci_low=None,
        ci_high=None,
        theory=None,
        upper_bound=None,
        mse=float(np.nanmean(channel_mses)),
        uses_per_value=stages.code.rate_in_uses,
        mean_power=float(energies.max()) / count * _POWER / point.unit**2,
        peak_power=float(peak) / point.unit**2,
        total_mse=float(total_mses.mean()),
    )
    further_columns = {
        "total_mse_low": max(low, 0) if low else low,
        "total_mse_high": high,
        "total_mse_median": float(np.median(total_mses)),
    }
    worst = np.sort(total_mses)[-math.ceil(count / 100) :]
    worst_share = worst.sum() / (total_mses.sum() or 1)
    return row, further_columns, float(worst_share)


def _draw_in_batches(
    point: Point, count: int, progress: Callable[[int, int], None]
) -> tuple[Any, Any, float]:
    """Return what `_errors` gives for all draws, each client's energy, and the peak power."""
    stages = point.stages
    gains, estimates, _ = stages.channel.draw_many(stages.seed, range(1), point.clients)
    check_perfect(stages.channel, estimates.direct, gains.direct)
    gains_in_a_draw = (gains.direct if gains.reflected is None else gains.reflected).size
    batch_size = min(max(_BATCH_GAINS // gains_in_a_draw, 1), _MOST_DRAWS_A_BATCH)
    hidden = HiddenState(stages.fitted_transceiver)
    errors = []
    energies = np.zeros(point.clients)
    peak = 0.0
    for start in range(0, count, batch_size):
        draws = range(start, min(start + batch_size, count))
        gains, estimates, means = stages.channel.draw_many(stages.seed, draws, point.clients)
        design = _designs(point, draws, estimates, means)
        errors.append(_errors(point, gains, design))
        powers = (design.precoders.real**2 + design.precoders.imag**2).mean(axis=2)
        energies = energies + powers.sum(axis=0)
        peak = max(peak, powers.max())
        if any(hidden.changes()):
            raise _has_state(point)
        progress(draws.stop, count)
    return np.concatenate(errors, axis=1), energies, peak


def _has_state(point: Point) -> SettingError:
    return SettingError(
        f"transceiver={point.stages.transceiver} has state, and draws have no order. {_WITHOUT}"
    )


def _designs(point: Point, draws: range, estimates: Paths, means: Any) -> Design:
    """Return the transceiver's designs as one, in which each part has a first axis of draws."""
    stages = point.stages
    ones = np.ones(point.clients)
    transceiver = stages.fitted_transceiver
    noise = noise_variance(stages.snr_db)
    keys = np.arange(point.clients)
    copies = stages.code.copies_per_value
    power = _POWER / point.unit**2 if transceiver.needs_powers else 1.0
    at_once = transceiver.takes_draws and estimates.reflected is None and copies == 1
    designs = []
    sizes = (ones, ones) if transceiver.needs_norms else None
    # Even a transceiver that takes all draws at once has its first few designs checked.
    one_by_one = draws[: max(_CHECKED_DRAWS - draws.start, 0)] if at_once else draws
    for index, number in enumerate(one_by_one):
        estimate = estimates[index]
        info = RoundInfo(
            keys,
            estimate.direct,
            ones,
            noise,
            number + 1,
            _seed=stages.seed,
            _mean_gain=means[index].item,
            _sizes=sizes,
            _reflected=estimate.reflected,
            _copies=copies,
            _powers=power * ones,
        )
        design = checked_design(transceiver, info)
        if design.divisor is not None:
            raise SettingError(
                f"transceiver={stages.transceiver} gives a divisor, which the closed form does not "
                f"cover. {_WITHOUT}"
            )
        designs.append(design)
        check_claims(transceiver, info, design, meant_gains(info, design))
        if info.state or {"energy", "last_heard"} & vars(info).keys():
            raise _has_state(point)
    if at_once:  # signals of less power meet the noise as those of power 1 meet more of it
        return transceiver.design(estimates.direct, ones, noise / power)
    elements = () if estimates.reflected is None else estimates.reflected.shape[-1:]
    phases = np.array([design.phases * np.ones(elements) for design in designs])
    return Design(
        np.array([design.precoders for design in designs]),
        np.array([design.combiner for design in designs]),
        np.array([design.amplitude for design in designs])[:, None, None],
        phases.reshape(len(designs), 1, 1, 1, -1),
    )


def _errors(point: Point, gains: Paths, design: Design) -> Any:
    """Return each draw's MSE against the mean of all clients, and against that of those who send.

    On each subcarrier, the receiver divides the sum by the number of clients that are in it.
    """
    sending = design.precoders != 0
    speaking = sending.any(axis=2, keepdims=True)
    counts = sending.sum(axis=1, keepdims=True)
    scale = (counts > 0) / np.maximum(counts, 1) / design.amplitude
    shares = combined(gains.whole(design.phases), design.combiner) * design.precoders * scale
    if point.code.rate_in_uses > 1 and not np.allclose(shares, speaking / np.maximum(counts, 1)):
        raise SettingError(
            f"The copies of code={point.code} meet different gain errors here, which the closed "
            f"form does not cover. {_WITHOUT}"
        )
    noise = point.code.channel_mse(point.frame(point.clients, point.stages.snr_db)) or 0
    norms = (np.abs(design.combiner) ** 2).sum(axis=2)
    # The sum of |share - 1/n|^2 over n clients, for whom alone a share is not 0.
    squares = (shares.real**2 + shares.imag**2).sum(axis=1)
    sums = shares.real.sum(axis=1)
    heard = speaking.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        missed = [np.where(n, squares + (1 - 2 * sums) / n, np.nan) for n in (point.clients, heard)]
    from_gains = _POWER * np.maximum(missed, 0)
    from_noise = noise * point.unit**2 * norms * scale[:, 0] ** 2
    return (from_gains + from_noise).mean(axis=2)
