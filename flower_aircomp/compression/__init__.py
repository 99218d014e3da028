"""Compression. These names are what the author of a new one needs; see docs/own-scheme.md."""

from flower_aircomp.compression.compression import Compression, Window
from flower_aircomp.compression.contract import check_compression
from flower_aircomp.compression.registry import make_compression

__all__ = ["Compression", "Window", "check_compression", "make_compression"]
