"""The round again, in plain float64, from the formulas of the docs.

From the product it takes the gains, the transceiver's design, the dealing of the groups and the
compression's maps. Weights, ranges, clipping, divisor, carry, costs and epsilon are its own.
"""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from flower_aircomp.base.numerics.streams import fill_uniform, generator, normal, stream_key
from flower_aircomp.channels.channel import draw_links
from flower_aircomp.compression import Window
from flower_aircomp.config.privacy import make_privacy
from flower_aircomp.config.round_settings import RoundSettings
from flower_aircomp.transceivers import RoundInfo
from tests.pairs.generated import SHAPES

SIZES = [math.prod(shape) for shape in SHAPES.values()]
COUNT = sum(SIZES)


def flat(update):
    return np.concatenate([np.ravel(update[name]) for name in SHAPES])


@dataclass
class Sum:
    """What one slot should give."""

    invited: list
    heard: list
    uses: int
    weight: float = 0.0
    mean: np.ndarray = field(default_factory=lambda: np.zeros(COUNT))
    rounding: float = 0.0
    """A bound on the L2 norm of the error that the code's rounding adds."""
    noise: float = 0.0
    """The expected squared norm of the error that the noise adds."""
    loudest_noise: float = 0.0
    """The largest variance of that error in any direction."""
    energy: float = 0.0
    is_aligned: bool = True
    """Whether the signals arrive as a lattice code needs them."""
    sent: dict = field(default_factory=dict)
    """By client, the weighted values that its signal stands for, but for rounding."""
    cut: dict = field(default_factory=dict)
    """By client, what was left out of the values that it sent."""
    share_cut: dict = field(default_factory=dict)
    """By client, the share of its whole update that it carries in place of truncated values."""


@dataclass
class Expected:
    """What a round should give."""

    sums: list
    counts: bool
    exact: np.ndarray | None

    def over_groups(self, name, power=1):
        total = sum(one.weight for one in self.sums)
        parts = (getattr(one, name) * (one.weight / total) ** power for one in self.sums)
        return sum(parts) if self.counts else 0.0


class Second:
    def __init__(self, **keywords):
        stages = RoundSettings(**{k: v for k, v in keywords.items() if k != "min_heard"}).stages
        self.code, self.compression = stages.code, stages.compression
        self.channel, self.transceiver = stages.channel, stages.fitted_transceiver
        self.noise = 10 ** (-stages.snr_db / 10)
        self.keywords = keywords
        self.saturates = "amplifier" in keywords["impairments"]
        self.jamming = 0.01 if "jammer" in keywords["impairments"] else 0.0
        self.seed, self.bound = keywords["seed"], keywords["bound"]
        self.privacy = None if keywords["privacy"] == "none" else make_privacy(keywords["privacy"])
        self.is_analog = self.code.name == "analog"
        self.reads_sizes = self.transceiver.needs_norms or (
            self.transceiver.needs_powers and self.is_analog
        )
        self.is_lattice = self.code.name in ("balanced", "nested")
        self.repeat = 4 if self.code.name == "reed" else getattr(self.code, "repeat", 1)
        self.clip = getattr(self.code, "clip", None)
        self.by_rms = bool(self.clip) or getattr(self.code, "power", "") == "average"
        sent = self.compression.sent(COUNT)
        plain = keywords["compression"] == "none" and keywords["normalize"] == "tensor"
        self.parts = [slice(0, SIZES[0]), slice(SIZES[0], COUNT)] if plain else [slice(0, sent)]
        self.round = 0
        self.carry, self.loss, self.energy, self.last_heard, self.memory = {}, {}, {}, {}, {}
        self.last_weights, self.last_ranges, self.shares = {}, None, {}
        self.differences = keywords["difference_coding"]
        self.total, self.counted_weights = 0.0, {}
        """Under difference coding: the server's sum, and the weights that are in it."""

    def play(self, updates, weights):
        self.round += 1
        self.window = Window(COUNT, self.seed, self.round)
        self.weights = {k: float(weights[k]) for k in sorted(updates) if weights[k] > 0}
        fallen = (k for k in updates if weights[k] < 0.9 * self.counted_weights.get(k, 0))
        if any(True for _ in fallen):
            self.carry, self.total, self.counted_weights = {}, 0.0, {}
        shares = {k: weight / sum(self.weights.values()) for k, weight in self.weights.items()}
        factors = {k: self.shares.get(k, share) / share for k, share in shares.items()}
        self.shares |= shares
        if self.differences:
            factors = {k: -1 / weight for k, weight in self.weights.items()}
        self.whole = {k: flat(updates[k]) + factors[k] * self.carry.get(k, 0) for k in self.weights}
        chosen = {k: self.compression.select(np.float32(v)) for k, v in self.whole.items()}
        self.values = {
            k: np.float64(self.compression.compress(v, self.window)) for k, v in chosen.items()
        }
        kept = dict.fromkeys(self.weights, 1.0)
        if self.privacy:
            kept = {
                k: min(1, self.privacy.clip / np.linalg.norm(v)) for k, v in self.values.items()
            }
            self.values = {k: v * kept[k] for k, v in self.values.items()}
            for k, values in self.values.items():
                draws = normal(stream_key(self.seed, "client noise", self.round, k), 0, values.size)
                values += self.privacy.client_noise * self.privacy.clip * draws

        sums = []
        if len(self.weights) >= self.keywords["min_heard"]:
            sums = [self.slot(group, clients) for group, clients in enumerate(self.groups())]
        heard = {k: one for one in sums for k in one.heard}
        counts = len(heard) >= self.keywords["min_heard"]

        for k in heard if counts and self.differences else ():
            self.carry[k] = self.carry.get(k, 0) + self.expand(heard[k].sent[k])
            self.counted_weights[k] = self.weights[k]
        for k in () if self.differences else self.weights:
            self.carry[k] = self.whole[k] - chosen[k]
            if self.keywords["error_feedback"] and not (counts and k in heard):
                self.carry[k] += chosen[k] * kept[k]
            elif self.keywords["error_feedback"] and self.compression.linear:
                self.carry[k] += self.expand(heard[k].cut[k])
                self.carry[k] += heard[k].share_cut.get(k, 0) * chosen[k]
        self.last_heard |= dict.fromkeys(heard if counts else (), self.round)
        self.last_weights |= {k: weights[k] for k in updates}
        exact = None
        if self.weights:
            self.last_ranges = self.ranges(list(self.weights))
            exact = np.average(
                [flat(updates[k]) for k in self.weights], 0, [*self.weights.values()]
            )
        return Expected(sums, counts, exact)

    def groups(self):
        clients = np.array(list(self.weights))
        count = min(self.keywords["groups"], len(clients))
        order = generator(self.seed, "groups", self.round).permutation(len(clients))
        return [sorted(clients[order[group::count]].tolist()) for group in range(count)]

    def expand(self, sent):
        values = np.float64(self.compression.expand(np.float32(sent), self.window.with_state({})))
        return values * len(sent) / COUNT if self.differences else values

    def level(self, values):
        return np.sqrt(np.mean(values**2)) if self.by_rms else np.abs(values).max()

    def levels(self, clients, measure):
        """Weighted, with a row for each client and a column for each value sent."""
        rows = np.empty((len(clients), self.parts[-1].stop))
        for row, k in zip(rows, clients, strict=True):
            for part in self.parts:
                row[part] = self.weights[k] * measure(self.values[k][part])
        return rows

    def slope(self, clients, unit):
        shares = self.levels(clients, self.level) / unit
        left = special.erf(self.clip / shares / math.sqrt(2))
        return (shares**2 * left).sum(0) / (shares**2).sum(0)

    def ranges(self, clients):
        unit = self.levels(clients, self.level).max(0)
        peak = self.levels(clients, lambda values: np.abs(values).max()).max(0)
        return unit, peak, self.slope(clients, unit) if self.clip else None

    def scale(self, clients):
        """The weighted value that is sent as 1, where each client clips, and a known slope."""
        heaviest = max(self.weights[k] for k in clients)
        ones, never = np.ones(self.parts[-1].stop), dict.fromkeys(clients, np.inf)
        if not isinstance(self.bound, str):
            return heaviest * self.bound * ones, dict.fromkeys(clients, self.bound), None
        if self.privacy:
            level = self.privacy.clip * math.sqrt(1 / ones.size + self.privacy.client_noise**2)
            return heaviest * level * ones, never, None
        known = all(self.last_weights.get(k) == self.weights[k] for k in clients)
        if self.bound == "previous" and known:
            unit, peak, slope = self.last_ranges
            makes_up = self.clip and not self.differences
            return unit, never if makes_up else {k: peak / self.weights[k] for k in clients}, slope
        return self.ranges(clients)[0], never, None

    def design(self, group, clients, estimates):
        sizes = powers = None
        if self.reads_sizes:
            unit, limits, _ = self.scale(clients)
            amplitudes = []
            for k in clients:
                measure = (lambda v: np.abs(v).max()) if self.clip else self.level
                loudest = (
                    np.minimum(self.levels([k], measure)[0], self.weights[k] * limits[k]) / unit
                )
                amplitude = min(loudest.max() / self.clip, 1) if self.clip else loudest.max()
                amplitudes.append(amplitude if self.is_analog else 1.0)
            sizes = np.array([np.linalg.norm(self.whole[k]) for k in clients]), np.array(amplitudes)
            norms = np.array([self.weights[k] * np.linalg.norm(self.values[k]) for k in clients])
            powers = np.minimum(norms / np.linalg.norm(unit) / (self.clip or 1), amplitudes) ** 2
        # Copies that lie on several subcarriers meet other gains.
        copies = self.code.copies_per_value
        copies = copies if copies == 2 or (estimates == estimates[:, :1]).all() else 1
        seed = int(stream_key(self.seed, "group", client=group)) if group else self.seed
        info = RoundInfo(
            np.array(clients),
            estimates,
            np.array([self.weights[k] for k in clients]),
            self.noise / copies,
            self.round,
            self.code.uses(self.parts[-1].stop),
            self.memory,
            _seed=seed,
            _mean_gain=lambda k: self.channel.mean_gain(self.seed, k),
            _energy=self.energy,
            _last_heard=self.last_heard,
            _sizes=sizes if self.transceiver.needs_norms else None,
            _powers=powers,
        )
        design = self.transceiver.decide(info)
        precoders = np.broadcast_to(design.precoders, estimates.shape[:2])
        combiner = np.broadcast_to(design.combiner, estimates.shape[1:])
        multiples = np.ones(len(clients)) if design.coefficients is None else design.coefficients
        return precoders, combiner, design.amplitude, multiples

    def side_information(self, clients):
        """The bits that so many clients report, and the channel uses that those are charged."""
        has_ranges = self.bound in ("auto", "previous") and self.code.name != "onebit"
        ranges = len(self.parts) if has_ranges and not self.privacy else 0
        bits = 32 * clients * (ranges + self.reads_sizes)
        if not (bits and self.keywords["charge_side_information"]):
            return bits, 0
        antennas = draw_links(self.channel, self.seed, 1, [0])[0].shape[2]
        return bits, math.ceil(2 * bits / math.log2(1 + clients * antennas / self.noise))

    def modulated(self, values, client):
        """The signal of scaled values. A lattice code's stands in for its digits."""
        if self.code.name == "onebit":
            return np.sign(values)
        if self.code.name != "reed":
            return np.repeat(
                np.clip(values / self.clip, -1, 1) if self.clip else values, self.repeat
            )
        draws = np.empty(values.size, np.float32)
        fill_uniform(stream_key(self.seed, "phases", self.round, client), 0, draws)
        phases = np.sign(draws) + 1j * np.sign(np.abs(draws) - 0.5)
        parts = np.maximum([values, -values], 0).T
        return np.ascontiguousarray(np.sqrt(2 * parts) * phases[:, None]).view(float).ravel()

    def demodulated(self, samples, factor):
        """The mean of the values sent. `factor` is what one unit of their sum stands for."""
        if self.code.name == "onebit":
            return self.code.step * np.sign(samples) * (factor > 0)
        if self.code.name == "reed":
            return factor * ((np.abs(samples.view(complex).reshape(-1, 2)) ** 2) @ [1, -1]) / 4
        return factor * samples.reshape(len(factor), -1).mean(1)

    @functools.cached_property
    def multiplier(self):
        """That of the settings, or the one that spends their epsilon, which is large."""
        if not self.privacy.epsilon:
            return self.privacy.multiplier
        mu = optimize.brentq(lambda mu: self.epsilon_of(mu) - self.privacy.epsilon, 1, 1e3)
        return math.sqrt(self.privacy.rounds) / mu

    def slot(self, group, clients):
        gains, estimates = draw_links(self.channel, self.seed, self.round, clients)
        precoders, combiner, amplitude, multiples = self.design(group, clients, estimates)
        arriving = np.einsum("ksa,sa->ks", gains, combiner.conj()) * precoders / amplitude
        rows = {k: row for row, k in enumerate(clients) if precoders[row].any()}
        sent = self.parts[-1].stop
        uses = self.code.uses(sent)
        result = Sum(
            clients, list(rows), uses + uses % 2 * (self.channel.rotates or self.saturates)
        )
        feedback = self.keywords["error_feedback"]
        result.weight = sum(self.weights[k] for k in (clients if feedback else rows))
        if self.transceiver.multiplies:
            result.weight = sum(self.weights[k] * multiples[row] for k, row in rows.items())
        missed = np.abs(arriving - multiples[:, None])[list(rows.values())]
        result.is_aligned = bool((missed < 1e-9).all())
        if self.differences:
            counted = self.counted_weights | {k: self.weights[k] for k in rows}
            result.weight = sum(counted.values())
        if not rows:
            return result
        unit, limits, slope = self.scale(clients if self.reads_sizes else list(rows))
        if self.differences:
            slope = 1.0
        elif self.clip and slope is None:
            slope = self.slope(list(rows), unit)

        # The variance of the noise on each subcarrier's real use, at the decoder.
        variances = self.noise * (np.abs(combiner) ** 2).sum(1) / amplitude**2
        lowered = 1.0
        if self.privacy:
            deviation = unit[0] * math.sqrt(variances.min() / self.repeat)
            clip = self.privacy.clip
            of_clients = sum(
                (self.privacy.client_noise * clip * self.weights[k]) ** 2 for k in rows
            )
            needed = (self.multiplier * clip * max(self.weights[k] for k in rows)) ** 2
            if needed > of_clients:
                lowered = min(1, deviation / math.sqrt(needed - of_clients))
            variances = variances / lowered**2
            for k in rows:
                variance = (deviation / lowered) ** 2 + of_clients
                self.loss[k] = self.loss.get(k, 0) + (self.weights[k] * clip) ** 2 / variance
        variances = variances * (1 + self.jamming / self.noise)

        # Use u carries value u // repeat, in the complex symbol u // 2.
        carrier = np.arange(sent * self.repeat) // 2 % precoders.shape[1]
        total = np.zeros(sent * self.repeat)
        present = np.zeros(sent * self.repeat)
        for k, row in rows.items():
            clipped = np.clip(self.values[k], -limits[k], limits[k])
            result.cut[k] = (self.values[k] - clipped) * (not self.privacy)
            signal = self.modulated(self.weights[k] * clipped / unit, k)
            result.sent[k] = signal[:: self.repeat] * unit * (self.clip or 1)
            if self.saturates:
                powers = np.abs(signal.view(complex) * lowered * precoders[row, carrier[::2]]) ** 2
                signal = signal / np.repeat(1 + (powers / 2) ** 2, 2) ** (1 / 4)
            total += (signal.view(complex) * arriving[row, carrier[::2]]).view(float)
            silent = (precoders[row, carrier] == 0).reshape(sent, -1).mean(1)
            if sent >= COUNT:
                result.cut[k] += silent * clipped
            else:
                result.cut[k] *= 1 - silent
                result.share_cut[k] = silent.mean()
            present += self.weights[k] * (precoders[row, carrier] != 0)
            result.energy += (np.abs(lowered * precoders[row, carrier]) ** 2 * signal**2).sum()

        divisor = present.reshape(sent, -1).mean(1) / sum(self.weights[k] for k in rows)
        divisor = result.weight * (divisor > 0 if feedback and self.compression.linear else divisor)
        factor = np.divide(unit, divisor, out=np.zeros(sent), where=divisor > 0)
        factor = factor * self.clip / slope if self.clip else factor
        result.mean = self.expand(self.demodulated(total, factor))
        result.mean += self.total / result.weight

        # The columns of a linear `expand` are orthogonal and of one length.
        stretch = (self.expand(np.eye(1, sent)[0]) ** 2).sum() if self.compression.linear else 1.0
        noise = (variances[carrier] * (present > 0)).reshape(sent, -1).mean(1) / self.repeat
        result.noise = stretch * (factor**2 * noise).sum()
        result.loudest_noise = stretch * (factor**2 * noise).max()
        if self.code.name == "onebit":  # the faintest noise breaks a tie
            ties = np.count_nonzero((np.abs(total) < 1e-5) & (factor > 0))
            result.rounding = 2 * self.code.step * math.sqrt(stretch * ties)
        if self.is_lattice:
            step = 2 / (self.code.level_count - 1)
            result.rounding = math.sqrt(stretch) * np.linalg.norm(
                factor * step * multiples[list(rows.values())].sum()
            )
        return result

    def epsilon(self):
        """The worst client's, from the equation for delta."""
        return self.epsilon_of(math.sqrt(max(self.loss.values(), default=0)))

    def epsilon_of(self, mu):
        def excess(epsilon):
            second = min(epsilon + special.log_ndtr(-mu / 2 - epsilon / mu), 0)
            return special.ndtr(mu / 2 - epsilon / mu) - math.exp(second) - self.privacy.delta

        if mu > 1e4:  # the two terms cannot be told apart, and the second is negligible
            return mu**2 / 2 - mu * special.ndtri(self.privacy.delta)
        return optimize.brentq(excess, 0, mu**2 + 40 * mu) if mu else 0.0
