"""The MSE of gradient-based multiple access."""

from collections.abc import Iterator

from flower_aircomp.direct.aircomp import AirComp
from flower_aircomp.reproductions.measuring import RAYLEIGH, mse_of_the_mean
from flower_aircomp.reproductions.reproduction import Reproduction, Result, Source
from flower_aircomp.schemes.builtin.gbma import mse


def _measure(quick: bool, seed: int) -> Iterator[Result]:
    for snr_db in (0, 10):
        for clients in (2, 5, 10, 20, 50):
            air = AirComp(scheme="gbma", channel=RAYLEIGH, snr_db=snr_db, seed=seed)
            ours, tolerance = mse_of_the_mean(air, clients, 50 if quick else 500)
            reference = mse(clients, 10 ** (-snr_db / 10))
            yield Result(f"{snr_db} dB", clients, ours, reference, tolerance, Source.CLOSED_FORM)


REPRODUCTION = Reproduction(
    name="gbma",
    claim=("The MSE of the mean on Rayleigh fading, against ((1 - π/4) / K + N / K²) / (π/4)."),
    x="clients K",
    y="MSE of the mean",
    measure=_measure,
)
