"""Convergent over-the-air federated learning."""

from flower_aircomp.schemes.scheme import THRESHOLDS, UNCODED, Check, Scheme

COTAF = Scheme(
    name="cotaf",
    summary=(
        "Clients send analog values, which are scaled anew in each round by the largest norm of "
        "any update."
    ),
    paper=(
        'Sery, Shlezinger, Cohen and Eldar, "Over-the-air federated learning from heterogeneous '
        'data", 2021; arXiv 2009.12787'
    ),
    settings=UNCODED | {"transceiver": "inversion"},
    departs=(
        "The scale follows the norms that the clients report, where the paper takes their "
        "expectation."
    ),
    check=Check(
        "On AWGN, the noise on each value of the mean is N / K².",
        {"clients": 10, "snr_db": 0, "updates": "gaussian"},
        "total_mse",
        lambda: 1 / 10**2,
    ),
    tune_on_fading={"transceiver.threshold": THRESHOLDS},
)
