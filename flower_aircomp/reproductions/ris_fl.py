"""The noise on the mean behind a reflecting surface."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from flower_aircomp.base.numerics.streams import generator
from flower_aircomp.channels.channel import draw_paths
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.reproduction import SIGMAS, Reproduction, Result, Source
from flower_aircomp.transceivers.round_info import RoundInfo

_CLIENTS = 40
_WAVELENGTH_M = 3e8 / 915e6
_EXPONENT = 3.76
_ANTENNA_GAIN_DB = 5


def _cell(elements: int) -> str:
    """Return the geometry of the authors' code, with 0.1 W against a noise of -60 dBm."""
    direct_db = 10 * _EXPONENT * math.log10(4 * math.pi / _WAVELENGTH_M) - _ANTENNA_GAIN_DB
    aperture = (elements * 0.1 * _WAVELENGTH_M**2) ** 2 / (64 * math.pi**3)
    surface_db = -10 * math.log10(aperture) - 2 * _ANTENNA_GAIN_DB
    return (
        "layout:server=-50/0/10,surface=0/0/10,clients=-20..0/-10..10/0+100..120/-10..10/0,"
        f"exponent={_EXPONENT},loss-db={direct_db},surface-loss-db={surface_db},"
        "power-dbm=20,noise-dbm-hz=-120"
    )


def _closed_form(settings: RoundSettings, weights: Any, deviations: Any) -> tuple[float, Any]:
    """Return the noise's variance in round 1 and who is selected, from the gains and the design."""
    stages = settings.stages
    paths, _ = draw_paths(stages.channel, stages.seed, 1, range(_CLIENTS))
    noise = 10 ** (-stages.snr_db / 10)
    sizes = np.ones(_CLIENTS), np.ones(_CLIENTS)
    info = RoundInfo(
        np.arange(_CLIENTS), paths.direct, weights, noise, _sizes=sizes, _reflected=paths.reflected
    )
    design = stages.transceiver.decide(info)
    selected = design.precoders[:, 0] != 0
    gains = paths.whole(design.phases)[:, 0] @ design.combiner[0].conj()
    costs = (weights * deviations / np.abs(gains)) ** 2
    return noise * costs[selected].max() / weights[selected].sum() ** 2, selected


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    count = 20_000 if quick else 200_000
    rng = generator(seed, "reproduction")
    is_rich = rng.permutation(_CLIENTS) % 2 == 0
    weights = rng.uniform(100, 200, _CLIENTS) * np.where(is_rich, 10, 1)
    deviations = rng.uniform(0.5, 1, _CLIENTS)
    updates = rng.choice([-1.0, 1.0], (_CLIENTS, count)) * deviations[:, None]
    for elements in (10, 20, 30, 40, 50, 60):
        keywords: dict[str, Any] = {
            "scheme": "ris-fl",
            "channel": f"rayleigh:antennas=5,surface={elements}",
            "cell": _cell(elements),
            "seed": seed,
        }
        reference, selected = _closed_form(RoundSettings(**keywords), weights, deviations)
        exact = np.average(updates[selected], axis=0, weights=weights[selected])
        ours = float(np.mean((AirComp(**keywords).aggregate(updates, weights).mean - exact) ** 2))
        tolerance = SIGMAS * reference * math.sqrt(2 / count)
        yield Result("one fade", elements, ours, reference, tolerance, Source.CLOSED_FORM)


REPRODUCTION = Reproduction(
    name="ris-fl",
    claim=(
        "The noise on the mean in the geometry of the authors' code, with 40 clients and 5 "
        "antennas, against N max (w² var / |mᴴh|²) / (Σ w)². The closed form takes the "
        "selection, the combiner and the phases from our search, so it does not show that ours "
        "are as good as theirs."
    ),
    x="elements of the surface",
    y="variance of the noise",
    measure=_measure,
)
