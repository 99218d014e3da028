"""Analog distributed stochastic gradient descent."""

from flower_aircomp.schemes.scheme import Scheme

A_DSGD = Scheme(
    name="a-dsgd",
    summary="Each client's largest values, projected, and sent as analog values.",
    paper=(
        'Amiri and Gündüz, "Machine learning at the wireless edge: distributed stochastic '
        'gradient descent over-the-air", 2020'
    ),
    settings={"code": "analog:power=average", "compression": "topk"},
    departs=("The projections and the recovery are our own; see [Compression](compression.md)."),
    check=None,
    tune={"compression.keep": (0.003, 0.01, 0.03, 0.1)},
)
