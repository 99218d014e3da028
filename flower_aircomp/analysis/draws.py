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
_WITHOUT = "Leave draws out, to send signals round after round."


def measure_draws(
    point: Point, count: int, progress: Callable[[int, int], None]
) -> tuple[Row, dict[str, float | None], float]:
    """Return the point's row, its further columns, and the MSE's share in the worst 1% of draws."""
    stages = point.stages
    if point.levels is None:
        raise SettingError(
            f"Gaussian values have no peak, which code={point.code} needs. Use "
            f"code=analog:power=average. {_WITHOUT}"
        )
    unit = _unit(point)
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
        mean_power=float((energies * _powers(point)).max()) / count,
        peak_power=float(peak) * point.updates.peak(point.clients) ** 2 / unit**2,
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


def _unit(point: Point) -> float:
    """Return the value that the code sends as 1."""
    assert point.levels is not None
    return float(point.levels.max())


def _powers(point: Point) -> Any:
    """Return each signal's mean power before its precoder."""
    products = point.updates.products(point.clients)
    powers = products if products.ndim == 1 else products.diagonal().real
    return powers / _unit(point) ** 2


def _has_state(point: Point) -> SettingError:
    return SettingError(
        f"transceiver={point.stages.transceiver} has state from round to round, but independent "
        f"draws have no order. {_WITHOUT}"
    )


def _designs(point: Point, draws: range, estimates: Paths, means: Any) -> Design:
    """Return the transceiver's designs as one, in which each part has a first axis of draws."""
    stages = point.stages
    ones = np.ones(point.clients)
    transceiver = stages.fitted_transceiver
    noise = noise_variance(stages.snr_db)
    clients = np.arange(point.clients)
    copies = stages.code.copies_per_value
    powers = _powers(point) if transceiver.needs_powers else ones
    at_once = transceiver.takes_draws and estimates.reflected is None and copies == 1
    at_once = at_once and not np.ptp(powers)
    designs = []
    assert point.levels is not None
    norms = np.sqrt(_powers(point))
    sizes = (norms / norms.max(), point.levels / _unit(point)) if transceiver.needs_norms else None
    # Even a transceiver that takes all draws at once has its first few designs checked.
    one_by_one = draws[: max(_CHECKED_DRAWS - draws.start, 0)] if at_once else draws
    for index, number in enumerate(one_by_one):
        estimate = estimates[index]
        info = RoundInfo(
            clients,
            estimate.direct,
            ones,
            noise,
            number + 1,
            _seed=stages.seed,
            _mean_gain=means[index].item,
            _sizes=sizes,
            _reflected=estimate.reflected,
            _copies=copies,
            _powers=powers,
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
        return transceiver.design(estimates.direct, ones, noise / powers[0])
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
    products = point.updates.products(point.clients)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_those_heard = speaking / speaking.sum(axis=1, keepdims=True)
    from_gains = [
        _mean_square(shares - wanted, products) for wanted in (1 / point.clients, of_those_heard)
    ]
    from_noise = noise * _unit(point) ** 2 * norms * scale[:, 0] ** 2
    return (from_gains + from_noise).mean(axis=2)


def _mean_square(misses: Any, products: Any) -> Any:
    """Return the mean square of the sum of the clients' values, each times its miss."""
    if products.ndim == 1:
        return products @ (misses.real**2 + misses.imag**2)
    return np.einsum("dks,kl,dls->ds", misses, products, misses.conj(), optimize=True).real
