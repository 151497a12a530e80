"""Slow, plain versions of the mathematics that share no code with the product."""

import mpmath
import numpy as np
import scipy.linalg


def perturbations(members):
    members = np.asarray(members, float)
    return members - members.mean(axis=1, keepdims=True)


def covariance_of(errors, count):
    errors = np.asarray(errors, float)
    return errors if errors.ndim == 2 else np.diag(np.broadcast_to(errors, count))


def kalman(dump, weights=None, inflation=1.0):
    """The dense Kalman filter in observation space. Localization inflates the errors."""
    k = dump["Yb"].shape[1]
    weights = np.ones(len(dump["Yb"])) if weights is None else weights
    seen = weights > 0
    y = np.sqrt(inflation) * perturbations(dump["Yb"])[seen]
    x = np.sqrt(inflation) * perturbations(dump["Xb"])
    errors = covariance_of(dump["R"], len(seen))[np.ix_(seen, seen)]
    errors = errors / np.sqrt(np.outer(weights[seen], weights[seen]))
    inverse = np.linalg.inv(y @ y.T / (k - 1) + errors)
    gain = x @ y.T / (k - 1) @ inverse
    innovations = (dump["y"] - dump["Yb"].mean(axis=1))[seen]
    return {
        "mean": dump["Xb"].mean(axis=1) + gain @ innovations,
        "covariance": (x @ x.T - gain @ y @ x.T) / (k - 1),
        "HK": y @ y.T / (k - 1) @ inverse,
        "P": np.eye(k) - y.T @ inverse @ y / (k - 1),
    }


def symmetric_root(dump, weights=None, inflation=1.0):
    return scipy.linalg.sqrtm(kalman(dump, weights, inflation)["P"]).real


def exact(dump):
    """DFS, the diagonal of HK and the increment at the observations, to 60 digits."""
    with mpmath.workdps(60):
        count, k = dump["Yb"].shape
        members = mpmath.matrix(dump["Yb"].tolist())
        means = members * mpmath.ones(k, 1) / k
        y = members - means * mpmath.ones(1, k)
        background = y * y.T / (k - 1)
        errors = mpmath.matrix(covariance_of(dump["R"], count).tolist())
        hk = background * (background + errors) ** -1
        increment = hk * (mpmath.matrix(dump["y"].tolist()) - means)
        diagonal = np.array([float(hk[i, i]) for i in range(count)])
        return diagonal.sum(), diagonal, np.array([float(value) for value in increment])


def gaspari_cohn(distance, half_width):
    """Equation 4.10 of Gaspari and Cohn (1999), term by term."""
    z = distance / half_width
    if z <= 1:
        return -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    if z < 2:
        return z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return 0.0


SOAR_CUT = 4  # lengths
TAPERS = {
    "gc-support": lambda r, length: gaspari_cohn(r, length / 2),
    "gc-half-width": gaspari_cohn,
    "gc2-support": lambda r, length: gaspari_cohn(r, length / 2) ** 2,
    "gaussian": lambda r, length: np.exp(-((r / length) ** 2) / 2) * (r**2 <= length**2 * 40 / 3),
    "boxcar": lambda r, length: float(r <= length),
    "soar": lambda r, length: (1 + r / length) * np.exp(-r / length) * (r <= SOAR_CUT * length),
}


def taper(kind, distances, length):
    return np.array([max(TAPERS[kind](r, length), 0) for r in distances])


def haversine_km(lat, lon, lats, lons):
    lat, lon, lats, lons = map(np.radians, (lat, lon, lats, lons))
    h = np.sin((lats - lat) / 2) ** 2 + np.cos(lat) * np.cos(lats) * np.sin((lons - lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(h))


def tabulated_km(lat, lon, lats, lons):
    """DART's approximate distance."""
    gaps = []
    for other_lat, other_lon in zip(lats, lons, strict=True):
        angles = np.radians([lat, other_lat, lon % 360 - other_lon % 360])
        a, b, turn = (int(100 * angle) / 100 for angle in angles)
        cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(turn)
        gaps.append(6371 * np.arccos(int(1000 * cosine) / 1000))
    return np.array(gaps)


def in_bands(lat, south, tropics, north):
    """GSI's value at a latitude."""
    polar_share = min(max((abs(lat) - 20) / 10, 0), 1)
    return tropics + polar_share * ((north if lat > 0 else south) - tropics)
