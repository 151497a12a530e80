"""A small cycled LETKF on Lorenz-96, with a daily rhythm in its network."""

from dataclasses import dataclass, field

import numpy as np
import oracle

SIZE, MEMBERS = 40, 16
FAULTS = ("vanished", "spread", "stale", "bias", "taper")


def advance(x, hours):
    def slope(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8

    dt = 0.05 * hours / 6
    a = slope(x)
    b = slope(x + dt / 2 * a)
    c = slope(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + slope(x + dt * c))


def mean_counts(hour, types):
    """Steady stations, aircraft by day, soundings at 00 and 12, a rare type, and satellites."""
    counts = {"SYNOP": 80, "AIRCRAFT": 45 - 30 * np.cos(hour * np.pi / 12), "BUOY": 2}
    counts["SONDE"] = 50 * (hour % 12 == 0)
    for n in range(types - 4):
        counts[f"SAT{n}"] = (4, 12, 25, 40)[n % 4] * (n % 3 > 0 or (hour + n) % 24 < 12)
    return counts


@dataclass
class Filter:
    seed: int = 0
    step: int = 6  # hours
    types: int = 4
    hours: int = 0
    truth: np.ndarray = field(init=False)
    members: np.ndarray = field(init=False)
    earlier: list = field(default_factory=list)  # backgrounds

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.truth = 8 + rng.normal(size=SIZE)
        for _ in range(200):
            self.truth = advance(self.truth, 6)
        self.members = self.truth[:, None] + 0.5 * rng.normal(size=(SIZE, MEMBERS))
        for _ in range(48):
            self.cycle()

    def peek(self, fault):
        """Return the next cycle's dump with a fault, and leave the filter as it is."""
        return self._analysed(fault)[0]

    def cycle(self):
        dump, self.truth, self.members = self._analysed(None)
        self.earlier = [*self.earlier[-23:], dump["Xb"]]
        self.hours += self.step
        return dump

    def _analysed(self, fault):
        hours = self.hours + self.step
        rng = np.random.default_rng([self.seed, hours])
        truth, xb = advance(self.truth, self.step), advance(self.members, self.step)
        if fault == "spread":
            xb = xb.mean(axis=1, keepdims=True) + 0.5 * oracle.perturbations(xb)
        if fault == "stale":  # it is yesterday's, and is analysed like any other
            xb[:, 6] = self.earlier[-24 // self.step][:, 6]
        counts = {
            name: rng.poisson(mean * rng.uniform(0.9, 1.1))
            for name, mean in mean_counts(hours % 24, self.types).items()
        }
        counts["AIRCRAFT"] *= fault != "vanished"
        names = np.repeat(list(counts), list(counts.values()))
        at = rng.integers(SIZE, size=len(names))
        errors = rng.uniform(1.5, 2.5, len(at)) * np.sqrt(self.types / 4 * 6 / self.step)
        y = truth[at] + errors * rng.normal(size=len(at))
        y += 1.2 * errors * (names == "SYNOP") * (fault == "bias")
        xa = letkf(xb, at, y, errors, 8 if fault == "taper" else 16, self.inflation)
        dump = {"Yb": xb[at], "y": y, "R": errors**2, "obs_type": names, "obs_coords": at * 1.0}
        dump |= {"Xb": xb, "Xa": xa, "state_coords": np.arange(SIZE) * 1.0, "period": SIZE}
        return dump | {"obs_time": np.full(len(at), 3600.0 * hours)}, truth, xa

    @property
    def inflation(self):
        return round(1 + 0.01 * self.step, 2)


def letkf(xb, at, y, errors, support, inflation):
    gaps = np.abs(np.arange(SIZE)[:, None] - np.arange(SIZE))
    tapers = oracle.taper("gc-support", np.minimum(gaps, SIZE - gaps).ravel(), support)
    weights = tapers.reshape(SIZE, SIZE)[:, at] / errors**2
    x, mean = oracle.perturbations(xb), xb.mean(axis=1)
    weighted = x[at].T * weights[:, None, :]
    values, vectors = np.linalg.eigh((MEMBERS - 1) / inflation * np.eye(MEMBERS) + weighted @ x[at])
    rotated = np.einsum("ik,ikm->im", x, vectors)
    forcing = np.einsum("ik,ikm->im", weighted @ (y - mean[at]), vectors)
    after = np.einsum("im,ikm->ik", rotated * np.sqrt((MEMBERS - 1) / values), vectors)
    return (mean + (rotated * forcing / values).sum(axis=1))[:, None] + after
