"""Compute-update federated learning."""

from flower_aircomp.schemes import needs
from flower_aircomp.schemes.scheme import Check, Scheme

FEDCPU = Scheme(
    name="fedcpu",
    summary=(
        "Clients know no gains, and the server decodes a whole-number combination of their "
        "lattice points."
    ),
    paper=(
        'Azimi-Abarghouyi and Varshney, "Compute-update federated learning: a lattice coding '
        'approach", 2024; arXiv 2409.06343'
    ),
    settings={
        "code": "balanced:base=3,digits=1",
        "transceiver": "mmse:integers=true",
        "normalize": "model",
    },
    departs=(
        "The lattice is the integers, with stochastic rounding in place of a dither. The "
        "coefficients are those of least decoding error from 1 to 3, where the paper also "
        "weighs their effect on learning."
    ),
    check=Check(
        "With 16 antennas at 60 dB, the MSE is that of rounding to three levels, over K.",
        {"clients": 4, "snr_db": 60, "values": 1000, "channel": "rayleigh:antennas=16"},
        "total_mse",
        lambda: 1 / 6 / 4,
    ),
    tune={"code.base": (3, 5, 7, 11)},
    objection=needs.several_antennas,
)
