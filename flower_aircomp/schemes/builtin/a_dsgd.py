"""Analog distributed stochastic gradient descent."""

from flower_aircomp.schemes.scheme import Check, Scheme

A_DSGD = Scheme(
    name="a-dsgd",
    summary="Each client sends random projections of its largest values, as analog values.",
    paper=(
        'Amiri and Gündüz, "Machine learning at the wireless edge: distributed stochastic '
        'gradient descent over-the-air", 2020'
    ),
    settings={"code": "analog:power=average", "compression": "topk"},
    departs="The projections and the recovery are our own; see [Compression](compression.md).",
    check=Check(
        "One client's uniform values arrive but for the smallest 95%, so the MSE is 0.95³ / 3.",
        {"clients": 1, "snr_db": 60},
        "total_mse",
        lambda: 0.95**3 / 3,
    ),
    tune={"compression.keep": (0.003, 0.01, 0.03, 0.1)},
)
