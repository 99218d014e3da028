"""The paper's Figure 2, and its continuation to 1,000 clients."""

import csv
import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from flower_aircomp import formulas
from flower_aircomp.analysis.simulation import Point, simulate
from flower_aircomp.base.numerics.streams import normal, stream_key
from flower_aircomp.base.text import plotting
from flower_aircomp.codes import Frame, make_code
from flower_aircomp.lattices.construction_a import ConstructionA, random_code, widest_code
from flower_aircomp.lattices.shaping import shaping_lattice

LEVELS = 25
SNRS_DB = (2.0, 2.35, 20.0, 23.5)
FEW_CLIENTS = (1, 2, 3, 4, 5)
MANY_CLIENTS = (10, 20, 50, 100, 200, 500, 1000)
GENERATORS = 100
_BATCH = 2**14


@dataclass(frozen=True)
class Result:
    """The error rates at one SNR and one number of clients."""

    snr_db: float
    clients: int
    prime: int
    samples: int
    balanced: float
    balanced_theory: float
    nested_median: float
    nested_min: float
    nested_max: float
    nested_best: float
    ensemble_median: float | None
    """The median of all p + 1 codes, where they are few. That of 100 draws may be a step away."""


def nested_error_rates(
    codes: Sequence[ConstructionA], clients: int, snr_db: float, samples: int, seed: int
) -> list[float]:
    """Measure the error rates of hexagonal codes, all on the same draws of the equivalent noise.

    That noise is a N - (1 - a)(X_1 + ... + X_K), for the MMSE factor a. Dithers make each X_i
    uniform over the Voronoi region whatever the message, so a sum is wrong exactly when the noise
    alone decodes to a message other than 0.
    """
    encoder = make_code("nested")
    factor = formulas.mmse_scaling(clients, snr_db)
    deviation = factor * formulas.noise_variance(snr_db) ** 0.5
    errors = np.zeros(len(codes))
    for start in range(0, samples, _BATCH):
        frame = Frame(min(_BATCH, samples - start), seed=seed, start=start)
        zeros = np.zeros(frame.count, np.float32)
        signals = np.zeros(2 * frame.count)
        for client in range(clients):
            signals += encoder.encode(zeros, replace(frame, senders=(client,))).samples
        noise = normal(stream_key(seed, "noise"), 2 * start, 2 * frame.count, deviation)
        points = (noise - (1 - factor) * signals).reshape(-1, 2)
        errors += [np.count_nonzero(code.decode(code.fine.coordinates(points))) for code in codes]
    return [float(count) / samples for count in errors]


def every_code(prime: int) -> list[ConstructionA]:
    """Return the p + 1 hexagonal codes of the paper's ensemble."""
    generators = [(0, 1), *((1, slope) for slope in range(prime))]
    return [ConstructionA(shaping_lattice("a2"), prime, np.array([row])) for row in generators]


def _slope(code: ConstructionA) -> int | None:
    """Return the a for which (1, a) generates this code, or None if (0, 1) does."""
    ((first, second),) = code.generator.tolist()
    return second * pow(first, -1, code.prime) % code.prime if first else None


def _measure(snr_db: float, clients: int, samples: int, seed: int) -> Result:
    prime = formulas.smallest_prime(clients, LEVELS)
    codes = [random_code("a2", prime, 1, seed * GENERATORS + i) for i in range(GENERATORS)]
    codes.append(widest_code("a2", prime, 1))
    if clients in FEW_CLIENTS:
        codes += every_code(prime)
    # Each point has noise of its own, so that a flat curve is a finding and not an echo.
    point_seed = int(stream_key(seed, f"{snr_db} dB", client=clients))
    # Generators that are multiples of each other give one lattice, which is measured once.
    distinct = {_slope(code): code for code in codes}
    measured = nested_error_rates(list(distinct.values()), clients, snr_db, samples, point_seed)
    by_slope = dict(zip(distinct, measured, strict=True))
    rates = [by_slope[_slope(code)] for code in codes]
    drawn = rates[:GENERATORS]
    best = rates[GENERATORS]
    ensemble = rates[GENERATORS + 1 :]
    point = Point.of("balanced", "awgn", clients, snr_db, point_seed)
    return Result(
        snr_db=snr_db,
        clients=clients,
        prime=prime,
        samples=samples,
        balanced=simulate(point, samples).errors / samples,
        balanced_theory=formulas.balanced_error_rate(5, 2, snr_db),
        nested_median=float(np.median(drawn)),
        nested_min=min(drawn),
        nested_max=max(drawn),
        nested_best=best,
        ensemble_median=float(np.median(ensemble)) if ensemble else None,
    )


def reproduce(
    folder: Path, quick: bool, seed: int, progress: Callable[[int, int], None]
) -> list[Result]:
    """Measure every point, and write the figures and their data into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    samples_for_few = 50_000 if quick else 2_000_000
    samples_for_many = 20_000 if quick else 500_000
    tasks = [(*pair, samples_for_few, seed) for pair in itertools.product(SNRS_DB, FEW_CLIENTS)]
    tasks += [
        (*pair, samples_for_many, seed) for pair in itertools.product(SNRS_DB[2:], MANY_CLIENTS)
    ]
    results = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for result in pool.map(lambda task: _measure(*task), tasks):
            results.append(result)
            progress(len(results), len(tasks))
    results.sort(key=lambda result: (result.snr_db, result.clients))
    with (folder / "error-rates.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, asdict(results[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(asdict, results))
    paper = [result for result in results if result.clients in FEW_CLIENTS]
    _draw(paper, SNRS_DB, folder / "figure-2", "linear")
    _draw(results, SNRS_DB[2:], folder / "many-clients", "log")
    return results


def crossovers(results: Sequence[Result], snr_db: float) -> dict[str, float | None]:
    """Find, for each nested column, the fewest clients at which it errs more than `balanced`."""
    at_this_snr = [result for result in results if result.snr_db == snr_db]
    row: dict[str, float | None] = {"snr_db": snr_db}
    for column in ("nested_median", "ensemble_median", "nested_best"):
        row[column] = None
        for result in at_this_snr:
            if (getattr(result, column) or 0) > result.balanced_theory:
                row[column] = result.clients
                break
    return row


def _draw(results: Sequence[Result], snrs_db: Sequence[float], stem: Path, scale: str) -> None:
    with plotting.styled():
        figure, panels = plotting.panels(len(snrs_db), 2, (4.8, 3.2))
        for axes, snr_db in zip(panels, snrs_db, strict=True):
            _draw_panel(axes, [result for result in results if result.snr_db == snr_db])
            axes.set(title=f"SNR = {snr_db:g} dB", xscale=scale)
            if scale == "linear":
                axes.set_xticks(FEW_CLIENTS)
        plotting.legend_below(figure)
        for suffix in (".png", ".pdf"):
            figure.savefig(stem.with_suffix(suffix))


def _draw_panel(axes: Axes, results: Sequence[Result]) -> None:
    def column(name: str) -> list[float]:
        return [getattr(result, name) for result in results]

    clients = column("clients")
    blue, _, green, *_ = plotting.COLOURS
    band = f"nested, min to max of {GENERATORS}"
    low = column("nested_min")
    high = column("nested_max")
    axes.fill_between(clients, low, high, color=green, alpha=0.2, linewidth=0, label=band)
    axes.plot(clients, column("nested_median"), "--", color=green, label="nested, median")
    axes.plot(clients, column("nested_best"), ":", color=green, label="nested, widest code")
    axes.plot(clients, column("balanced_theory"), color=blue, label="balanced, Theorem 1")
    axes.plot(clients, column("balanced"), "o", color=blue, label="balanced, measured")
    axes.set(xlabel="clients K", ylabel="error rate")
    if min(low) < 0.5:
        axes.set_yscale("log")
        axes.set_ylim(top=1.3)
