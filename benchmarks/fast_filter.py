"""A cycled LETKF and serial filter on Lorenz's rings, in Numba. They share no code with etmtool."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit

STEP = 0.05  # of the model's time: six hours
SPIN_UP = 100  # cycles, which nobody sees


@dataclass(frozen=True)
class Regime:
    """What the user cannot tune. With `smoothing` 1, model II of Lorenz (2005) is Lorenz-96."""

    is_serial: bool = False
    has_rtps: bool = False  # in place of inflation
    members: int = 10
    size: int = 40
    smoothing: int = 1  # odd
    forcing: float = 8.0
    forcing_error: float = 0.0  # of the members' model
    drift: int = 0  # points in each cycle
    obs_spacing: int = 1
    obs_error: float = 0.8
    stated_r: float = 1.0  # the variance that the filter takes, over the true one
    error_correlation: float = 0.0  # of neighbours, which the filter ignores

    @property
    def observed(self):
        return np.arange(0, self.size, self.obs_spacing)

    @property
    def variance(self):
        return self.stated_r * self.obs_error**2


@dataclass(frozen=True)
class Tuning:
    half_width: float
    inflation: float = 1.0
    rtps: float = 0.0

    def __str__(self):
        spread = f"RTPS {self.rtps:g}" if self.rtps else f"{self.inflation:g}"
        return f"{self.half_width:g}, {spread}"


def error(regime, tuning, cycles):
    """The root mean square error of the analyses' means, always for the same truth."""
    truth, _, _, means = _run(regime, tuning, cycles, seed=0, kept=0)
    return float(np.nan_to_num(np.sqrt(np.mean((means - truth) ** 2)), nan=np.inf))


def dumps(regime, tuning, cycles, seed):
    """Each cycle as a native dump, and the options that describe the filter."""
    _, values, ensembles, _ = _run(regime, tuning, cycles, seed, kept=cycles)
    at = regime.observed
    shared = {"R": regime.variance, "obs_coords": at * 1.0, "period": regime.size}
    found = [
        shared | {"Yb": xb[at], "Ya": xa[at], "y": y, "obs_time": np.full(len(at), 21600.0 * n)}
        for n, (y, (xb, xa)) in enumerate(zip(values, ensembles, strict=True))
    ]
    options = {
        "localize": f"gc-half-width:{tuning.half_width}",
        "taper_on": "increments" if regime.is_serial else "weights",
        "inflation": tuning.inflation,
        "rtps": tuning.rtps,
    }
    return found, options


def _run(regime, tuning, cycles, seed, kept):
    truth, values, start = _nature(regime, SPIN_UP + cycles, seed)
    points = np.arange(regime.size)
    gaps = np.abs(points[:, None] - regime.observed)
    tapers = _gaspari_cohn(np.minimum(gaps, regime.size - gaps) / tuning.half_width)
    model = (regime.smoothing, regime.forcing + regime.forcing_error, regime.drift)
    scheme = (regime.is_serial, float(tuning.inflation), float(tuning.rtps))
    network = (regime.observed, tapers, regime.variance)
    ensembles, means = _cycle(start, values, model, scheme, network, kept)
    return truth[SPIN_UP:], values[SPIN_UP:], ensembles, means[SPIN_UP:]


@cache
def _nature(regime, cycles, seed):
    """The truth, its observations, and the members to start from."""
    rng = np.random.default_rng(seed)
    state = regime.forcing + rng.normal(size=(regime.size, 1))
    states = []
    for _ in range(500 + cycles):
        state = _forecast(state, regime.smoothing, regime.forcing, regime.drift)
        states.append(state[:, 0])
    truth = np.array(states[500:])
    order = np.arange(len(regime.observed))
    gaps = np.abs(order[:, None] - order)
    root = np.linalg.cholesky(regime.error_correlation ** np.minimum(gaps, len(order) - gaps))
    noise = regime.obs_error * rng.normal(size=(cycles, len(order))) @ root.T
    start = states[499][:, None] + regime.obs_error * rng.normal(size=(regime.size, regime.members))
    return truth, truth[:, regime.observed] + noise, start


def _gaspari_cohn(r):
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.select([r <= 1, r < 2], [near, far])


@njit(cache=True)
def _cycle(members, values, model, scheme, network, kept):
    """The last `kept` backgrounds and analyses, and all means, which are NaN after a blow-up."""
    is_serial, inflation, rtps = scheme
    size, k = members.shape
    ensembles = np.full((kept, 2, size, k), np.nan)
    means = np.full((len(values), size), np.nan)
    for n, y in enumerate(values):
        background = _forecast(members, *model)
        if not np.abs(background).sum() < 100 * background.size:
            break
        mean = background.sum(axis=1) / k
        prior = np.sqrt(inflation) * (background - mean[:, None])
        if is_serial:
            mean, posterior = _serial(mean, prior, y, *network)
        else:
            mean, posterior = _letkf(mean, prior, y, *network)
        shrinkage = np.sqrt((prior**2).sum(axis=1) / (posterior**2).sum(axis=1))
        members = mean[:, None] + posterior * (1 + rtps * (shrinkage - 1))[:, None]
        means[n] = mean
        if n >= len(values) - kept:
            ensembles[n - len(values), 0] = background
            ensembles[n - len(values), 1] = members
    return ensembles, means


@njit(cache=True)
def _forecast(x, smoothing, forcing, drift):
    a = _slope(x, smoothing, forcing)
    b = _slope(x + STEP / 2 * a, smoothing, forcing)
    c = _slope(x + STEP / 2 * b, smoothing, forcing)
    d = _slope(x + STEP * c, smoothing, forcing)
    return (x + STEP / 6 * (a + 2 * b + 2 * c + d))[np.arange(len(x)) - drift]


@njit(cache=True, fastmath=True)
def _slope(x, width, forcing):
    size, k = x.shape
    window = range(-(width // 2), width // 2 + 1)
    smooth = np.zeros_like(x)
    for i in range(size):
        for j in window:
            row = (i + j) % size
            for m in range(k):
                smooth[i, m] += x[row, m] / width
    slope = forcing - x
    for i in range(size):
        for m in range(k):
            slope[i, m] -= smooth[i - 2 * width, m] * smooth[i - width, m]
        for j in window:
            ahead = (i + width + j) % size
            for m in range(k):
                slope[i, m] += smooth[i - width + j, m] * x[ahead, m] / width
    return slope


@njit(cache=True, fastmath=True)
def _serial(mean, prior, y, at, tapers, variance):
    """Whitaker and Hamill (2002)."""
    size, k = prior.shape
    mean, x = mean.copy(), prior.copy()
    for j in range(len(at)):
        seen = x[at[j]].copy()
        innovation = y[j] - mean[at[j]]
        total = (seen**2).sum() / (k - 1) + variance
        reduction = 1 / (1 + np.sqrt(variance / total))
        for i in range(size):
            gain = 0.0
            for m in range(k):
                gain += x[i, m] * seen[m]
            gain *= tapers[i, j] / (k - 1) / total
            mean[i] += gain * innovation
            for m in range(k):
                x[i, m] -= reduction * gain * seen[m]
    return mean, x


@njit(cache=True, fastmath=True)
def _letkf(mean, prior, y, at, tapers, variance):
    """Hunt et al. (2007). Each point needs only A⁻¹x and A^(-1/2)x, so Chebyshev series serve."""
    size, k = prior.shape
    seen = prior[at]
    weights = tapers.T / (variance * (k - 1))
    products = (seen[:, :, None] * seen[:, None, :]).reshape(len(at), k * k)
    excess = (products.T @ weights).reshape(k, k, size)  # A - I, with the points last
    projected = (seen.T * (y - mean[at])) @ weights
    reach = np.sqrt((excess**2).sum(axis=0).sum(axis=0).max())  # no eigenvalue is larger
    terms = int(8 * np.sqrt(1 + reach)) + 2
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    inverses = 1 / (1 + reach * (nodes + 1) / 2)
    roots = np.sqrt(inverses)

    current, at_nodes = prior.T.copy(), np.ones(terms)
    earlier, earlier_at_nodes = np.zeros((k, size)), np.zeros(terms)
    solved, posterior = np.zeros((k, size)), np.zeros((k, size))
    for n in range(terms):
        factor = 2.0 if n else 1.0
        of_inverse = factor * (inverses @ at_nodes) / terms
        of_root = factor * (roots @ at_nodes) / terms
        for a in range(k):
            for i in range(size):
                solved[a, i] += of_inverse * current[a, i]
                posterior[a, i] += of_root * current[a, i]
                earlier[a, i] = -earlier[a, i] - factor * current[a, i]
            for b in range(k):
                for i in range(size):
                    earlier[a, i] += 2 * factor / reach * excess[a, b, i] * current[b, i]
        current, earlier = earlier, current
        at_nodes, earlier_at_nodes = factor * nodes * at_nodes - earlier_at_nodes, at_nodes
    return mean + (solved * projected).sum(axis=0), posterior.T.copy()
