"""How values are brought into the code's range: `plain`, `clipped` or `private`.

Each is one object, with the client's half and the server's half side by side.
"""

from flower_aircomp.base.specs import Named
from flower_aircomp.codes import Code
from flower_aircomp.compression import Compression
from flower_aircomp.uplink.scaling.clipped import Clipped
from flower_aircomp.uplink.scaling.plain import Bound, Scaling
from flower_aircomp.uplink.scaling.private import Gaussian, Private


def make_scaling(
    code: Code,
    compression: Compression,
    bound: Bound,
    privacy: Named,
    diagnostics: bool,
    difference_coding: bool,
) -> Scaling:
    """Choose the scaling that these settings ask for."""
    if isinstance(privacy, Gaussian):
        return Private(code, compression, bound, privacy, diagnostics)
    if code.saturation and not difference_coding:  # which sends later what the clip cuts off
        return Clipped(code, compression, bound)
    return Scaling(code, compression, bound)
