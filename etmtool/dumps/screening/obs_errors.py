"""Observation errors, however given, as standard deviations and a correlation matrix."""

import numpy as np

from etmtool.arrays import Floats, Ints, require_memory
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.fields import Field
from etmtool.dumps.table import ERROR_NAMES
from etmtool.errors import InputError

MAX_CORRELATED_OBS = 20_000
_SMALLEST = 1e-150  # anything less counts as zero, since its square may underflow
ASYMMETRY_TOLERANCE = 1e-6  # of a correlation; single precision passes


def check_correlated_size(n_obs: int) -> None:
    if n_obs > MAX_CORRELATED_OBS:
        raise InputError(
            f"a full R of {n_obs:,} observations is over the limit of {MAX_CORRELATED_OBS:,}"
        )
    require_memory(32 * n_obs**2, "the full R")


def read_errors(contents: Contents) -> tuple[Floats, Field | None]:
    """Return each observation's error standard deviation, and the full error covariance dataset.

    An unusable error is NaN. The covariance is None unless the file stores R as a full matrix.
    """
    name = contents.one_of(*ERROR_NAMES)
    assert name is not None
    n_obs, field, is_full = contents.rows, contents.fields[name], contents.has_full_covariance
    if is_full:
        check_correlated_size(n_obs)
        values = field.numbers().diagonal().copy()
    elif field.size == 1:
        values = np.full(n_obs, field.numbers().item())
    else:
        values = contents.vector(name)
    values[values < _SMALLEST] = np.nan
    if name == "R":
        np.sqrt(values, out=values)
    elif name == "obs_inv_std":
        np.reciprocal(values, out=values)
    return values, field if is_full else None


def read_correlation(covariance: Field, used: Ints, std: Floats) -> Floats | None:
    """Return the error correlation matrix of the `used` rows, or None if it is diagonal.

    `std` holds the standard deviations of those rows. Raise InputError unless the matrix is
    complete, symmetric and positive definite.
    """
    matrix = covariance.numbers()[np.ix_(used, used)]
    matrix /= std
    matrix /= std[:, None]
    name = covariance.name
    if not np.isfinite(matrix).all():
        row, column = used[np.argwhere(~np.isfinite(matrix))[0]]
        raise InputError(f"the covariance {name} has a missing entry at [{row}, {column}]")
    if np.count_nonzero(matrix) == len(used):
        return None
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > ASYMMETRY_TOLERANCE:
        row, column = used[list(np.unravel_index(asymmetry.argmax(), asymmetry.shape))]
        raise InputError(
            f"the covariance {name} is not symmetric: [{row}, {column}] differs from "
            f"[{column}, {row}]"
        )
    matrix = (matrix + matrix.T) / 2
    try:
        pivots = np.linalg.cholesky(matrix).diagonal() ** 2
    except np.linalg.LinAlgError:
        pivots = np.zeros(1)
    if pivots.min() < len(used) * np.finfo(float).eps:
        raise InputError(f"the covariance {name} is not positive definite")
    return matrix
