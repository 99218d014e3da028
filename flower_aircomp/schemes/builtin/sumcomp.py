"""SumComp, the form that ChannelComp takes for a sum."""

from flower_aircomp.schemes.scheme import Check, Scheme

SUMCOMP = Scheme(
    name="sumcomp",
    summary=(
        "Clients send quantized values on a square QAM grid, so that their sums lie on that grid "
        "too."
    ),
    paper=(
        'Razavikia, da Silva and Fischione, "SumComp: coding for digital over-the-air '
        'computation via the ring of integers", 2024'
    ),
    settings={"code": "qam:levels=16"},
    departs="The rounding is stochastic, and the grid is always square.",
    check=Check(
        "At 40 dB, the MSE is that of rounding to 16 levels, over K.",
        {"clients": 4, "snr_db": 40},
        "total_mse",
        lambda: (2 / 15) ** 2 / 6 / 4,
    ),
    tune={"code.levels": (4, 16, 64, 256)},
)
