"""The MSE of analog transmission over draws of the gains, in closed form and with no signal."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flower_aircomp.analysis.simulation import Point
from flower_aircomp.analysis.sweep import Row
from flower_aircomp.base.errors import SettingError
from flower_aircomp.base.numerics.spread import limits_of
from flower_aircomp.base.text.progress import note
from flower_aircomp.base.user_code.hidden_state import HiddenState
from flower_aircomp.channels.channel import Paths
from flower_aircomp.formulas import noise_variance
from flower_aircomp.transceivers.arrival import meant_gains, missed_claim
from flower_aircomp.transceivers.round_info import RoundInfo
from flower_aircomp.transceivers.transceiver import Design, checked_design, combined

_BATCH_GAINS, _MOST_DRAWS_A_BATCH = 2**15, 1024
_CHECKED_DRAWS = 20
_POWER = 1 / 3
"""Of a value that is uniform in [-1, 1]."""
_WITHOUT = "Leave draws out, to send signals round after round."


def measure_draws(
    point: Point, count: int, progress: Callable[[int, int], None]
) -> tuple[Row, dict[str, float | None], float]:
    """The point's row, its further columns, and the share of the MSE in the worst 1% of draws."""
    stages, clients = point.stages, point.clients
    first, known, _ = stages.channel.draw_many(stages.seed, range(1), clients)
    if stages.channel.perfect and not np.allclose(known.direct, first.direct, 1e-9, 0):
        note(f"Warning: channel={stages.channel} claims `perfect`, but its estimates are not so.")
    size = (first.direct if first.reflected is None else first.reflected).size
    step, hidden = (
        min(max(_BATCH_GAINS // size, 1), _MOST_DRAWS_A_BATCH),
        HiddenState(stages.radios),
    )
    errors, energies, peak = [], np.zeros(clients), 0.0
    for start in range(0, count, step):
        draws = range(start, min(start + step, count))
        gains, estimates, means = stages.channel.draw_many(stages.seed, draws, clients)
        design = _designs(point, draws, estimates, means)
        errors.append(_errors(point, gains, design))
        powers = (design.precoders.real**2 + design.precoders.imag**2).mean(axis=2)
        energies, peak = energies + powers.sum(axis=0), max(peak, powers.max())
        if any(hidden.changes()):
            raise _has_state(point)
        progress(draws.stop, count)
    totals, own = np.concatenate(errors, axis=1)
    if np.isnan(own).all():
        raise SettingError(
            f"The transceiver silences every client. {stages.radios.advice_if_silent}".rstrip()
        )
    low, high = limits_of(totals, "ci95")
    row = Row(
        *(stages.code.spec, clients, stages.snr_db, count, None, None, None, None, None, None),
        mse=float(np.nanmean(own)),
        uses_per_value=stages.code.rate_in_uses,
        mean_power=float(energies.max()) / count * _POWER / point.unit**2,
        peak_power=float(peak) / point.unit**2,
        total_mse=float(totals.mean()),
    )
    further = {
        "total_mse_low": low and max(low, 0),
        "total_mse_high": high,
        "total_mse_median": float(np.median(totals)),
    }
    worst = np.sort(totals)[-math.ceil(count / 100) :].sum() / (totals.sum() or 1)
    return row, further, float(worst)


def _has_state(point: Point) -> SettingError:
    return SettingError(
        f"transceiver={point.stages.transceiver} has state, and draws have no order. {_WITHOUT}"
    )


def _designs(point: Point, draws: range, estimates: Paths, means: Any) -> Design:
    """Each part has a first axis of draws."""
    stages, ones = point.stages, np.ones(point.clients)
    radios, noise, keys = stages.radios, noise_variance(stages.snr_db), np.arange(point.clients)
    copies = stages.code.copies_per_value
    if radios.takes_draws and estimates.reflected is None and copies == 1:
        return radios.design(estimates.direct, ones, noise)
    designs, sizes = [], (ones, ones) if radios.needs_norms else None
    missed = ""
    for index, number in enumerate(draws):
        own = estimates[index]
        info = RoundInfo(
            *(keys, own.direct, ones, noise, number + 1),
            _seed=stages.seed,
            _mean_gain=means[index].item,
            _sizes=sizes,
            _reflected=own.reflected,
            _copies=copies,
        )
        design = checked_design(radios, info)
        if design.divisor is not None:
            raise SettingError(
                f"transceiver={stages.transceiver} gives a divisor, which the closed form does not "
                f"cover. {_WITHOUT}"
            )
        designs.append(design)
        if number < _CHECKED_DRAWS and not missed:
            missed = missed_claim(radios, info, design, meant_gains(info, design))
        if info.state or {"energy", "last_heard"} & vars(info).keys():
            raise _has_state(point)
    if missed:
        note(f"Warning: Under transceiver={stages.transceiver}, {missed}.")
    elements = () if estimates.reflected is None else estimates.reflected.shape[-1:]
    return Design(
        np.array([one.precoders for one in designs]),
        np.array([one.combiner for one in designs]),
        np.array([one.amplitude for one in designs])[:, None, None],
        np.array([one.phases * np.ones(elements) for one in designs]).reshape(
            len(designs), 1, 1, 1, -1
        ),
    )


def _errors(point: Point, gains: Paths, design: Design) -> Any:
    """Each draw's MSE against the mean of all clients, and against that of those who send.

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
    squares, sums = (shares.real**2 + shares.imag**2).sum(axis=1), shares.real.sum(axis=1)
    heard = speaking.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        missed = [np.where(n, squares + (1 - 2 * sums) / n, np.nan) for n in (point.clients, heard)]
    return (_POWER * np.maximum(missed, 0) + noise * point.unit**2 * norms * scale[:, 0] ** 2).mean(
        axis=2
    )
