"""Device selection with receive beamforming."""

from flower_aircomp.schemes.scheme import SHARED_SCALE, UNCODED, Check, Scheme

YANG = Scheme(
    name="yang",
    summary=(
        "The server selects the most clients that meet a target for the MSE, with receive "
        "beamforming."
    ),
    paper='Yang, Jiang, Shi and Ding, "Federated learning via over-the-air computation", 2020',
    settings=UNCODED | {"transceiver": "select"},
    departs=(
        f"{SHARED_SCALE} Our own search stands in for the paper's difference-of-convex program, "
        "and it takes all clients to have the same weight."
    ),
    check=Check(
        "On AWGN with M antennas, all are selected, and the MSE is N / (M K²).",
        {"clients": 5, "snr_db": 0, "channel": "awgn:antennas=4", "updates": "gaussian"},
        "total_mse",
        lambda: 1 / (4 * 5**2),
    ),
    tune={"transceiver.mse-db": (-5, 0, 5, 10, 20)},
)
