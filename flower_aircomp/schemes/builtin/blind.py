"""Blind federated edge learning."""

from flower_aircomp.schemes import needs
from flower_aircomp.schemes.scheme import UNCODED, Check, Scheme

BLIND = Scheme(
    name="blind",
    summary="Clients with no CSI send analog values, and many antennas at the server align them.",
    paper='Amiri, Duman, Gündüz, Kulkarni and Poor, "Blind federated edge learning", 2021',
    settings=UNCODED | {"transceiver": "blind"},
    departs="The power follows the round's largest update.",
    check=Check(
        "On Rayleigh fading with M antennas, the MSE is (K² / M + K N / M) / K².",
        {
            "clients": 20,
            "snr_db": 0,
            "values": 1000,
            "channel": "rayleigh:subcarriers=16,antennas=64",
            "updates": "gaussian",
        },
        "total_mse",
        lambda: (20**2 / 64 + 20 / 64) / 20**2,
    ),
    objection=needs.several_antennas,
)
