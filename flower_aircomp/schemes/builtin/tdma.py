"""The baseline with no superposition."""

from flower_aircomp.schemes.scheme import Check, Scheme

TDMA = Scheme(
    name="tdma",
    summary="Each client sends balanced numerals in channel uses of its own.",
    paper="",
    settings={"code": "orthogonal"},
    departs="",
    check=Check(
        "Five clients take five times the two uses of one.",
        {"clients": 5, "snr_db": 30},
        "uses_per_value",
        lambda: 10,
    ),
)
