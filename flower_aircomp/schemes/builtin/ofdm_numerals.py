"""Balanced numerals by energy."""

from flower_aircomp.schemes.scheme import Check, Scheme

OFDM_NUMERALS = Scheme(
    name="ofdm-numerals",
    summary="Each digit switches one symbol on, and the server counts by energy.",
    paper=(
        'Şahin, "Over-the-air computation based on balanced number systems for federated edge '
        'learning", 2024'
    ),
    settings={"code": "onoff:power=average", "transceiver": "none"},
    departs=(
        "The random phase is one of four, the rounding is stochastic, and the counts are not "
        "clipped."
    ),
    check=Check(
        "For one client at 80 dB, the MSE is that of rounding to 25 levels.",
        {"clients": 1, "snr_db": 80},
        "total_mse",
        lambda: (2 / 24) ** 2 / 6,
    ),
    tune={"code.base": (3, 5, 7)},
)
