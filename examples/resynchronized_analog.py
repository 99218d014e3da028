"""Exact sums against analog aggregation on least squares, as the number of clients grows.

Every scheme gets the same channel uses, and the same tuning on a seed of its own. The script
writes gap-by-clients.png, .pdf and .csv in 15 minutes. To try fewer clients, name their
numbers: python resynchronized_analog.py 10 30
"""

import itertools
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from flower_aircomp import AirComp

FEATURES = 512
ROWS = 205
BUDGET = 100  # real channel uses for each value, over a whole run
SEEDS = (0, 1, 2)
TUNING_SEED = 100
STEPS = (0.15, 0.3, 0.55, 0.8, 1.0)
MOMENTA = (0, 0.25)
TAILS = (0, 0.25, 0.5, 0.75)  # the share of the last iterates that is averaged
ANALOG = {"code": "analog:power=average", "compression": "rotate"}


class Problem:
    """Each client has Gaussian rows and true coefficients of its own."""

    def __init__(self, clients):
        rng = np.random.default_rng(0)
        self.clients = clients
        self.samples = rng.standard_normal((clients, ROWS, FEATURES), np.float32)
        truths = rng.normal(size=(clients, FEATURES)) / FEATURES**0.5
        self.hessian = np.zeros((FEATURES, FEATURES))
        pull = np.zeros(FEATURES)
        for rows, truth in zip(self.samples, truths, strict=True):
            own = rows.T.astype(float) @ rows / (ROWS * clients)
            self.hessian += own
            pull += own @ truth
        self.optimum = np.linalg.solve(self.hessian, pull)
        pairs = zip(self.samples, self.optimum - truths, strict=True)
        self.at_the_optimum = np.array([rows.T @ (rows @ off) / ROWS for rows, off in pairs])

    def gradients(self, model):
        """Return each client's gradient. Only its change from the optimum is in float32."""
        residuals = self.samples @ (model - self.optimum).astype(np.float32)
        return self.at_the_optimum + (residuals[:, None] @ self.samples)[:, 0] / ROWS

    def gap(self, model):
        """Return (f(x) - f*) / (f(0) - f*)."""
        distance = model - self.optimum
        return distance @ self.hessian @ distance / (self.optimum @ self.hessian @ self.optimum)


def over_one_channel(**settings):
    """Return a function from the gradients to their mean, or None, and its channel uses."""
    air = AirComp(**settings)

    def aggregate(gradients):
        got = air.aggregate(gradients)
        uses = got.metrics["aircomp-channel-uses"] / FEATURES
        return None if got.metrics["aircomp-skipped"] else got.mean, uses

    return aggregate


def exact_sums(_clients, snr_db, seed, repeat):
    """Difference coding with three levels, under an LDPC code."""
    code = f"ldpc:base=3,digits=1,clip=1.2,rounding=nearest,repeat={repeat}"
    settings = {"code": code, "compression": "rotate", "difference_coding": True}
    return over_one_channel(snr_db=snr_db, seed=seed, **settings)


def plain_analog(_clients, snr_db, seed, _option):
    """Every client sends its gradient."""
    return over_one_channel(snr_db=snr_db, seed=seed, **ANALOG)


class Resynchronized:
    """Clients send the change of their gradient, and the server adds those means up.

    The channel's noise stays in that total. So after every `period` such rounds, each client sends
    in a slot of its own what the server still lacks of its gradient. The server tells it what has
    arrived, and both start again from that. With `pooled`, a client spends in its one slot the
    energy that it may spend over all the slots.
    """

    pooled = False

    def __init__(self, clients, snr_db, seed, period):
        self.together = over_one_channel(snr_db=snr_db, seed=seed, **ANALOG)
        alone_db = snr_db + 10 * np.log10(clients) if self.pooled else snr_db
        self.alone = over_one_channel(snr_db=alone_db, seed=seed, receiver=1, **ANALOG)
        self.shrinkage = 1 / (1 + 10 ** (-alone_db / 10))  # which gives a slot the least MSE
        self.agreed = np.zeros((clients, FEATURES))
        self.references = self.agreed
        self.mean = np.zeros(FEATURES)
        self.turns = itertools.cycle([False] * period + [True])

    def __call__(self, gradients):
        """Return the server's estimate of the mean gradient, and the round's channel uses."""
        uses = 0
        if next(self.turns):
            slots = [self.alone([residual]) for residual in gradients - self.agreed]
            self.agreed = self.agreed + self.shrinkage * np.array([got for got, _ in slots])
            self.references = self.agreed
            self.mean = self.agreed.mean(axis=0)
            uses = sum(cost for _, cost in slots)
        change, cost = self.together(gradients - self.references)
        self.references = gradients
        self.mean = self.mean + change
        return self.mean, uses + cost


class Pooled(Resynchronized):
    """Resynchronized analog, with each client's power pooled over the slots."""

    pooled = True


PERIODS = (1, 2, 4, 8, 16, 32)
SCHEMES = {  # each with the values of its own option
    "exact sums": (exact_sums, (1, 10)),
    "plain analog": (plain_analog, (None,)),
    "resynchronized analog": (Resynchronized, PERIODS),
    "the same, power pooled": (Pooled, PERIODS),
}


def descend(problem, aggregate, step, momentum, budget=BUDGET):
    """Yield the channel uses so far and the model, for each round that fits in the budget."""
    model = previous = np.zeros(FEATURES)
    spent = 0
    while True:
        mean, uses = aggregate(problem.gradients(model))
        spent += uses
        if spent > budget:
            return
        if mean is not None:
            model, previous = model - step * mean + momentum * (model - previous), model
        yield spent, model


def gaps(problem, aggregate, step, momentum):
    """Return the final gap for each length of averaging."""
    models = [model for _, model in descend(problem, aggregate, step, momentum)]
    counts = {tail: max(round(tail * len(models)), 1) for tail in TAILS}
    return {tail: problem.gap(np.mean(models[-count:], axis=0)) for tail, count in counts.items()}


def tuned_row(problem, scheme, snr_db):
    """Return a scheme's best method, and its median gap over the seeds."""
    make, options = SCHEMES[scheme]

    def play(seed, option, step, momentum):
        return gaps(problem, make(problem.clients, snr_db, seed, option), step, momentum)

    trials = {}
    for method in itertools.product(options, STEPS, MOMENTA):
        trials |= {(*method, tail): gap for tail, gap in play(TUNING_SEED, *method).items()}
    *method, tail = min(trials, key=trials.get)
    gap = np.median([play(seed, *method)[tail] for seed in SEEDS])
    chosen = dict(zip(("option", "step", "momentum", "tail"), (*method, tail), strict=True))
    return {"snr_db": snr_db, "scheme": scheme, "clients": problem.clients, "gap": gap, **chosen}


def draw(table):
    """Draw a panel for each SNR."""
    figure, panels = plt.subplots(1, 2, figsize=(7.2, 3), sharey=True, layout="constrained")
    for axes, (snr_db, rows) in zip(panels, table.groupby("snr_db", sort=False), strict=True):
        for (scheme, own), style in zip(
            rows.groupby("scheme", sort=False), ("o-", "s--", "^-.", "v:"), strict=False
        ):
            axes.loglog(own["clients"], own["gap"], style, label=scheme)
        axes.set(title=f"{snr_db} dB, {BUDGET} channel uses a value", xlabel="clients")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("optimality gap")
    panels[1].legend(frameon=False, loc="lower right")
    for suffix in ("png", "pdf"):
        figure.savefig(f"gap-by-clients.{suffix}", dpi=200)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the gaps show what the rounds would warn of
    found = []
    for count in map(int, sys.argv[1:] or (10, 30, 100, 300, 1000)):
        least_squares = Problem(count)
        for level_db, name in itertools.product((10, 0), SCHEMES):
            if count < BUDGET or SCHEMES[name][1] != PERIODS:  # else no resynchronization fits
                found.append(tuned_row(least_squares, name, level_db))
                print(found[-1], flush=True)
    results = pd.DataFrame(found)
    results.to_csv("gap-by-clients.csv", index=False)
    draw(results)
