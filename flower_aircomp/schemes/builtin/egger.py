"""The two digital codes of Egger et al."""

from flower_aircomp import formulas
from flower_aircomp.schemes.scheme import Check, Scheme

_PAPER = "Egger et al., 2024; see [The paper](paper.md)"

EGGER_BALANCED = Scheme(
    name="egger-balanced",
    summary=(
        "Clients send quantized values as balanced digits, and the server rounds the sums of the "
        "digits."
    ),
    paper=_PAPER,
    settings={"code": "balanced"},
    departs=(
        "The range follows the updates of each round. For the fixed range of the paper, set a "
        "numeric bound."
    ),
    check=Check(
        "The error rate at 20 dB is that of the paper's Theorem 1.",
        {"clients": 5, "snr_db": 20},
        "error_rate",
        lambda: formulas.balanced_error_rate(5, 2, 20),
    ),
    tune={"code.base": (3, 5, 7, 11)},
)
EGGER_NESTED = Scheme(
    name="egger-nested",
    summary=(
        "Clients send quantized values in a nested lattice code, which the server decodes modulo a "
        "prime."
    ),
    paper=_PAPER,
    settings={"code": "nested"},
    departs=(
        "The range follows the updates of each round. For the fixed range of the paper, set a "
        "numeric bound."
    ),
    check=Check(
        "At 40 dB, the MSE is that of rounding to 25 levels, over K.",
        {"clients": 2, "snr_db": 40},
        "total_mse",
        lambda: (2 / 24) ** 2 / 6 / 2,
    ),
    tune={"code.levels": (3, 9, 25, 81)},
)
