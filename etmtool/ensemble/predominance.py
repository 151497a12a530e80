"""How far the diagonal of the symmetric transform outweighs the rest (Duc et al. 2020)."""

import numpy as np

from etmtool.arrays import Array, Floats
from etmtool.ensemble.linalg import row_sums
from etmtool.ensemble.spectrum import Spectrum, shrinkage

PREDOMINANT_FROM = 10.0
WEAK_FROM = 10**0.5
VERDICTS = ("broken", "weak", "predominant")


def least_distances(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """Return each symmetric ETKF transform's distances from I and from the nearest multiple of I.

    Both are Frobenius norms (B,). No other square root of the analysis covariance has smaller ones.
    """
    return _distances(spectrum.leading * shrinkage(spectrum.leading), spectrum.members)


def _distances(deficits: Floats, k: int) -> tuple[Floats, Floats]:
    """Return `least_distances`, from the leading eigenvalues `deficits` of I − Tˢ."""
    return np.sqrt(row_sums(deficits, deficits)), np.sqrt(k) * _mean_and_std(deficits, 0, k)[1]


def _mean_and_std(values: Floats, rest: Floats | float, count: int) -> tuple[Floats, Floats]:
    """Return each row's mean and standard deviation, once `rest` pads it to `count` values."""
    missing = count - values.shape[1]
    mean = (row_sums(values) + missing * rest) / count
    gaps = values - mean[:, None]
    return mean, np.sqrt((row_sums(gaps, gaps) + missing * (rest - mean) ** 2) / count)


def predominance(spectrum: Spectrum) -> dict[str, Array]:
    """Measure how far the diagonal of each symmetric ETKF transform outweighs its other entries.

    Returns arrays (B,) by name: the mean and spread of its eigenvalues, its distances from I and
    from a multiple of I, and the actual and predicted size of its off-diagonal entries. Each
    `dpp_ratio` is the mean diagonal entry over such a size. The transform is never formed.
    """
    k, gamma = spectrum.members, spectrum.leading
    factor = shrinkage(gamma)
    lambdas = 1 / np.sqrt(1 + gamma)
    # Everything small is taken from I − Tˢ, as differences of Tˢ itself cancel when it is near I.
    deficits = gamma * factor
    diagonal_deficits = _diagonal_deficits(spectrum, factor)
    distance, scaled_distance = _distances(deficits, k)
    offdiag_squares = np.maximum(distance**2 - row_sums(diagonal_deficits, diagonal_deficits), 0)
    offdiag_rms = np.sqrt(offdiag_squares / (k * (k - 1)))
    active_mean, active_std = _mean_and_std(lambdas, 1, k - 1)
    active_std = np.where(active_mean < 0.5, active_std, _mean_and_std(deficits, 0, k - 1)[1])
    mean, std = (active_mean * (k - 1) + 1) / k, scaled_distance / np.sqrt(k)
    return {
        "lambda_mean": mean,
        "lambda_std": std,
        "distance_identity": distance,
        "distance_scaled_identity": scaled_distance,
        "offdiag_predicted": std / np.sqrt(k),
        "offdiag_rms": offdiag_rms,
        "dpp_ratio": ratio(mean, offdiag_rms),
        "dpp_ratio_predicted": ratio(mean * np.sqrt(k), std),
        "dpp_ratio_active": ratio(active_mean * np.sqrt(k - 1), active_std),
    }


def _diagonal_deficits(spectrum: Spectrum, factor: Floats) -> Floats:
    """Return the diagonal (B, k) of I − Tˢ, given the `shrinkage` of each eigenvalue."""
    if spectrum.deficit is not None:
        return np.einsum("bii->bi", spectrum.deficit)
    if (left := spectrum.left) is not None and not spectrum.by_svd:
        squares = spectrum.stack.member_squares(left, factor[:, : left.shape[2]])
        if squares is not None:
            return squares
    modes = spectrum.modes
    return (modes**2 @ factor[:, : modes.shape[2], None])[:, :, 0]


def ratio(diagonal: Floats, off_diagonal: Floats) -> Floats:
    """Divide without a warning, so that a diagonal matrix gets an infinite ratio."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return diagonal / off_diagonal


def verdict(dpp_ratio: Floats) -> Array:
    """Return the word for each ratio of the diagonal to the off-diagonal entries.

    >>> verdict(np.array([3.1, 3.2, 10, np.inf])).tolist()
    ['broken', 'weak', 'predominant', 'predominant']
    """
    words = np.array(VERDICTS, dtype=object)
    return words[np.digitize(dpp_ratio, [WEAK_FROM, PREDOMINANT_FROM])]


def standardized_entries(transform: Floats) -> tuple[Floats, float] | None:
    """Return the data of Figure 2 of Duc et al. (2020), for one symmetric transform (k, k).

    The mean diagonal entry is taken off the diagonal. Returns the absolute values of all entries,
    and their root mean square, both as standard scores among those values. Returns None if the
    values are all equal.
    """
    k = len(transform)
    sizes = np.abs(transform - np.trace(transform) / k * np.eye(k)).ravel()
    mean, std = sizes.mean(), sizes.std()
    if std <= 1e-12 * mean:
        return None
    estimate = np.sqrt((sizes**2).mean())  # equals σ/√k
    return (sizes - mean) / std, float((estimate - mean) / std)


def histogram(standardized: Floats) -> dict[int, float]:
    """Return the share of the values in nine bins centred on −4 … 4. The ends take the tails."""
    bins = np.rint(standardized).clip(-4, 4)
    return {centre: float((bins == centre).mean()) for centre in range(-4, 5)}
