"""Layered sum-product decoding modulo a prime, with a block in each vector lane."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flower_aircomp.base.numerics.kernels import inline, kernel
from flower_aircomp.codes.kernels.accumulate import Graph, Indices
from flower_aircomp.codes.kernels.lanes import (
    LANES,
    empty_rows,
    every,
    if_above,
    load,
    nearest,
    prefetch,
    store,
)

MOST_PASSES = 200
PATIENCE = 30
"""Passes without fewer broken checks, after which a block is given up."""
# Chances are kept above these, so that no product leaves float32's normal range.
LEAST_MESSAGE = 1e-6
LEAST_LIKELIHOOD = 1e-9
LEAST_VARIANCE = 0.06
"""Trusting the samples no further than this costs nothing, and leaves room for gain errors."""
_EDGES_AHEAD = 10
"""How early a symbol's beliefs are fetched, since they lie all over memory."""
_WORK_PARTS = 5

Rows = NDArray[np.float32]


def decode_words(graph: Graph, received: Rows, variance: float) -> tuple[Rows, int]:
    """Return the whole numbers behind the digits of each row, and how many rows did not converge.

    The digits of a row that did not converge are rounded one by one.
    """
    base = graph.base
    out = np.rint(received[:, : graph.digits])
    samples = empty_rows(graph.size)
    samples[:] = 0  # for the lanes that hold no block
    residues = empty_rows(graph.size)
    beliefs = empty_rows(graph.size * base)
    messages = empty_rows(graph.symbols.size * base)
    largest_degree = np.diff(graph.starts).max()
    work = empty_rows(_WORK_PARTS * base * largest_degree)
    field = tuple(range(base))
    sharpness = 1 / (2 * max(variance, LEAST_VARIANCE))
    failed = 0
    for first in range(0, len(received), LANES):
        blocks = slice(first, first + LANES)
        failed += _decode(
            received[blocks],
            sharpness,
            graph.starts,
            graph.symbols,
            graph.factors,
            field,
            samples,
            beliefs,
            messages,
            residues,
            work,
            out[blocks],
        )
    return out, failed


@inline
def _first_beliefs(samples: Rows, sharpness: float, field: Any, beliefs: Rows) -> None:
    """Write exp(-x) as (1 - x/256)^256, for x = sharpness * (distance to each residue)^2."""
    base = every(len(field))
    inverse = every(1 / len(field))
    scale = every(sharpness / 256)
    least = every(LEAST_LIKELIHOOD ** (1 / 256))
    for symbol in range(len(samples)):
        for residue in range(len(field)):
            gap = load(samples, symbol) - every(residue)
            gap = gap - base * nearest(gap * inverse)
            chance = every(1) - scale * gap * gap
            chance = if_above(chance, least, chance, least)
            for _ in range(8):
                chance = chance * chance
            store(beliefs, symbol * len(field) + residue, chance)


@inline
def _convolve(work: Rows, left: int, right: int, target: int, field: Any) -> None:
    """Write the chances of a sum of two residues. Each of the three places has `base` rows."""
    base = len(field)
    for total in range(base):
        chance = load(work, left) * load(work, right + total)
        for first in range(1, base):
            second = (total + base - first) % base
            chance = chance + load(work, left + first) * load(work, right + second)
        store(work, target + total, chance)


@inline
def _pass(
    starts: Indices,
    symbols: Indices,
    factors: Indices,
    field: Any,
    beliefs: Rows,
    messages: Rows,
    work: Rows,
    fresh: bool,
) -> None:
    """Let each check in turn tell its symbols what the others in it imply."""
    base = len(field)
    part = len(work) // _WORK_PARTS
    floor = every(LEAST_MESSAGE)
    # Where each of the five parts of `work` begins.
    incoming = 0
    terms = part
    before = 2 * part
    after = 3 * part
    implied = 4 * part
    for check in range(starts.size - 1):
        first = starts[check]
        degree = starts[check + 1] - starts[check]
        for i in range(degree):
            symbol = symbols[first + i] * base
            factor = factors[first + i]
            total = every(0)
            coming = symbols[min(first + i + _EDGES_AHEAD, symbols.size - 1)] * base
            for residue in range(base):
                prefetch(beliefs, coming + residue)
                chance = load(beliefs, symbol + residue)
                if not fresh:
                    chance = chance / load(messages, (first + i) * base + residue)
                store(work, incoming + i * base + residue, chance)
                total = total + chance
            scale = every(1) / total
            for residue in range(base):
                chance = load(work, incoming + i * base + residue) * scale
                store(work, incoming + i * base + residue, chance)
                product = np.uint32(factor * residue) % np.uint32(base)
                store(work, terms + i * base + product, chance + floor)
        last = (degree - 1) * base
        for residue in range(base):
            store(work, before + residue, load(work, terms + residue))
            store(work, after + last + residue, load(work, terms + last + residue))
        for i in range(base, last, base):
            _convolve(work, before + i - base, terms + i, before + i, field)
            _convolve(work, after + last - i + base, terms + last - i, after + last - i, field)
        for i in range(degree):
            others = after + base if i == 0 else before + last - base
            if 0 < i < degree - 1:
                others = implied
                _convolve(work, before + (i - 1) * base, after + (i + 1) * base, others, field)
            symbol = symbols[first + i] * base
            opposite = base - factors[first + i]
            for residue in range(base):
                message = load(work, others + np.uint32(opposite * residue) % np.uint32(base))
                store(messages, (first + i) * base + residue, message)
                store(
                    beliefs, symbol + residue, message * load(work, incoming + i * base + residue)
                )


@inline
def _broken_checks(
    starts: Indices, symbols: Indices, factors: Indices, field: Any, beliefs: Rows, residues: Rows
) -> Any:
    """Decide each symbol's residue, and count the checks that these break."""
    base = len(field)
    broken = every(0)
    for symbol in range(len(residues)):
        best = load(beliefs, symbol * base)
        chosen = every(0)
        for residue in range(1, base):
            chance = load(beliefs, symbol * base + residue)
            chosen = if_above(chance, best, every(residue), chosen)
            best = if_above(chance, best, chance, best)
        store(residues, symbol, chosen)
    for check in range(starts.size - 1):
        total = every(0)
        for edge in range(starts[check], starts[check + 1]):
            total = total + every(factors[edge]) * load(residues, symbols[edge])
        total = total - every(base) * nearest(total * every(1 / base))
        broken = broken + if_above(total * total, every(0.5), every(1), every(0))
    return broken


@kernel
def _decode(
    received: Rows,
    sharpness: float,
    starts: Indices,
    symbols: Indices,
    factors: Indices,
    field: Any,
    samples: Rows,
    beliefs: Rows,
    messages: Rows,
    residues: Rows,
    work: Rows,
    out: Rows,
) -> int:
    """Decode up to `LANES` blocks into `out`, and return how many of them failed.

    `field` is a tuple of the residues, so that the compiler knows its length. A block's answer is
    taken when it first keeps all checks, so it does not depend on the other blocks.
    """
    blocks = len(received)
    base = len(field)
    for symbol in range(len(samples)):
        for block in range(blocks):
            samples[symbol, block] = received[block, symbol]
    _first_beliefs(samples, sharpness, field, beliefs)
    broken = np.empty((1, LANES), np.float32)
    fewest = np.full(blocks, np.inf)
    deadlines = np.full(blocks, PATIENCE)
    open_blocks = blocks
    failed = 0
    for done in range(MOST_PASSES + 1):
        store(broken, 0, _broken_checks(starts, symbols, factors, field, beliefs, residues))
        for block in range(blocks):
            if deadlines[block] < 0:
                continue
            if broken[0, block] < 0.97 * fewest[block]:
                fewest[block] = broken[0, block]
                deadlines[block] = min(done + PATIENCE, MOST_PASSES)
            if not broken[0, block]:
                for digit in range(out.shape[1]):
                    residue = residues[digit, block]
                    gap = (received[block, digit] - residue) * np.float32(1 / base)
                    out[block, digit] = residue + np.float32(base) * np.rint(gap)
            if not broken[0, block] or done == deadlines[block]:
                failed += broken[0, block] > 0
                deadlines[block] = -1
                open_blocks -= 1
        if not open_blocks:
            break
        _pass(starts, symbols, factors, field, beliefs, messages, work, done == 0)
    return failed
