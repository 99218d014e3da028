"""The majority vote by frequency-shift keying."""

from flower_aircomp.schemes.scheme import Check, Scheme

FSK_VOTE = Scheme(
    name="fsk-vote",
    summary=(
        "Clients vote on the sign by switching one of two symbols on, and the server compares "
        "their energies, with no CSI."
    ),
    paper=(
        'Şahin, Everette and Hoque, "Distributed learning over a wireless network with '
        'FSK-based majority vote", 2021'
    ),
    settings={"code": "fsk:power=average", "transceiver": "none"},
    departs="The random phase is one of four.",
    check=Check(
        "On Rayleigh fading, one client's vote is wrong with the probability N / (2 + 2 N).",
        {"clients": 1, "snr_db": 0, "channel": "rayleigh:subcarriers=256"},
        "error_rate",
        lambda: 1 / 4,
    ),
    tune={"code.step": (0.001, 0.003, 0.01, 0.03, 0.1)},
)
