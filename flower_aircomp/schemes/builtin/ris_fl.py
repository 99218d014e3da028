"""Federated learning with a reflecting surface."""

from flower_aircomp.schemes import needs
from flower_aircomp.schemes.scheme import UNCODED, Scheme

RIS_FL = Scheme(
    name="ris-fl",
    summary="The server chooses the clients, its combiner and a surface's phases together.",
    paper=(
        'Liu, Yuan and Zhang, "Reconfigurable intelligent surface enabled federated learning", 2021'
    ),
    settings=UNCODED | {"transceiver": "joint"},
    departs=(
        "Our own search stands in for their Gibbs sampling. The gains are new in each round "
        "unless the channel has correlation=1, and an update's mean is not removed."
    ),
    check=None,
    tune={"transceiver.penalty": (0.04, 0.4, 4, 40)},
    objection=needs.a_surface,
)
