"""Impairments. These names are what the author of a new one needs; see docs/impairments.md."""

from flower_aircomp.impairments.contract import check_impairment
from flower_aircomp.impairments.impairment import Impairment, ImpairmentInfo
from flower_aircomp.impairments.registry import make_impairment

__all__ = ["Impairment", "ImpairmentInfo", "check_impairment", "make_impairment"]
