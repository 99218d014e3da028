"""Repeat-accumulate codes over a prime field: the graph, and the encoder."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import kernel
from flower_aircomp.base.numerics.streams import fill_uniform, stream_key

_REPEATS = 3

Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Graph:
    """The checks of a repeat-accumulate code.

    A word is its digits and then its parities. Check j has the edges from `starts[j]` to
    `starts[j + 1]`, and its parity is on the last of them. In each check, the sum of the edges'
    `factors` times their `symbols` is 0 modulo the base.
    """

    base: int
    digits: int
    starts: Indices
    symbols: Indices
    factors: Indices

    @property
    def size(self) -> int:
        """The symbols of a word."""
        return self.digits + self.starts.size - 1

    def encode(self, blocks: NDArray[np.int8]) -> NDArray[np.int8]:
        """Return the words for blocks of shape (count, digits), as residues centred on zero."""
        words = np.zeros((len(blocks), self.size), np.int8)
        words[:, : self.digits] = blocks
        _accumulate(words, self.base, self.starts, self.symbols, self.factors)
        return words


@functools.lru_cache(maxsize=16)
def draw_graph(base: int, digits: int, checks: int) -> Graph:
    """Draw the graph for a block of so many digits and checks.

    Each digit is in one check of each third, and each check also has the parity before it. The
    draws are from our own streams, so that the graph is the same everywhere and for good.
    """

    def draws(purpose: str, count: int) -> NDArray[np.float64]:
        out = np.empty(count, np.float32)
        fill_uniform(stream_key(digits, f"ldpc {purpose}"), 0, out)
        return (out.astype(np.float64) + 1) / 2

    parts = min(_REPEATS, checks)
    check_numbers = np.arange(checks)
    rows = []
    symbols = []
    for part in range(parts):
        first = checks * part // parts
        last = checks * (part + 1) // parts
        rows.append(first + np.arange(digits) * (last - first) // digits)
        symbols.append(np.argsort(draws(f"order {part}", digits), kind="stable"))
    row = np.concatenate([*rows, check_numbers[1:], check_numbers])
    symbol = np.concatenate([*symbols, digits + check_numbers[:-1], digits + check_numbers])
    factor = 1 + (draws("factors", row.size) * (base - 1)).astype(np.int32)
    factor[-checks:] = 1
    order = np.argsort(row, kind="stable")
    starts = np.searchsorted(row[order], np.arange(checks + 1))
    return Graph(
        base,
        digits,
        starts=starts.astype(np.int32),
        symbols=symbol[order].astype(np.int32),
        factors=factor[order].astype(np.int32),
    )


@kernel
def _accumulate(
    words: NDArray[np.int8], base: int, starts: Indices, symbols: Indices, factors: Indices
) -> None:
    """Fill in each word's parities, so that its checks hold."""
    inverse = 1 / base
    for first in range(0, len(words), 8):  # a check waits for the one before, so some go at once
        for check in range(starts.size - 1):
            parity_edge = starts[check + 1] - 1
            for block in range(first, min(first + 8, len(words))):
                total = 0
                for edge in range(starts[check], parity_edge):
                    total -= factors[edge] * words[block, symbols[edge]]
                multiple = base * np.int64(np.rint(total * inverse))
                words[block, symbols[parity_edge]] = total - multiple
