"""The baseline with no channel."""

from flower_aircomp.schemes.scheme import Scheme

IDEAL = Scheme(
    name="ideal",
    summary="There is no channel, so the server gets the exact mean, as in stock Flower.",
    paper="",
    settings={"code": "none"},
    departs="",
    check=None,
)
