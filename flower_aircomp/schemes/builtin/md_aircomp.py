"""Massive digital over-the-air computation."""

from flower_aircomp.schemes.scheme import Check, Scheme

MD_AIRCOMP = Scheme(
    name="md-aircomp",
    summary=(
        "Clients send the codewords of shared centroids, and the server recovers how many sent "
        "each."
    ),
    paper=(
        'Qiao, Gao, Mashhadi and Gündüz, "Massive digital over-the-air computation for '
        'communication-efficient federated edge learning", 2024'
    ),
    settings={"code": "vq:values=20", "compression": "rotate"},
    departs=(
        "There is no error feedback. The centroids are fixed, or fitted to the last mean, and "
        "not to an update."
    ),
    check=Check(
        "At 40 dB, the server finds how many of three clients sent each codeword.",
        {"clients": 3, "snr_db": 40},
        "error_rate",
        lambda: 0,
    ),
)
