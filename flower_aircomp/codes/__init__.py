"""Channel codes. These names are what the author of a new code needs; see docs/codes.md."""

from flower_aircomp.codes.code import Code
from flower_aircomp.codes.contract import check_code
from flower_aircomp.codes.digital import DigitalCode
from flower_aircomp.codes.frame import Frame, Signal
from flower_aircomp.codes.registry import make_code

__all__ = ["Code", "DigitalCode", "Frame", "Signal", "check_code", "make_code"]
