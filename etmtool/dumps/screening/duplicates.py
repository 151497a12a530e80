"""Observations that several files hold, as the halos of neighbouring ranks do."""

import numpy as np

from etmtool.arrays import Array, Floats, Mask, spans
from etmtool.dumps.contents import Contents

_PLACES = ("obs_lat", "obs_lon", "obs_coords", "obs_pressure", "obs_height")
_COMPARED = (*_PLACES, "obs_time", "y", "d", "obs_qc")


def duplicates(merged: Contents) -> Mask:
    """Return a mask of the observations in `merged` that repeat one from an earlier file.

    A repeat has the same position, time, value and ensemble members. Members without spread, as at
    dry rain gauges, can agree by chance, so those rows also need positions and equal types.
    """
    background, members, is_flat = merged.ensembles["Yb"], [], []
    for rows in spans(*background.shape):
        values = background.values(rows)
        members.append(_fingerprints(values))
        is_flat.append(~(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)))
    kinds = merged.types().codes if any(map(merged.has, _PLACES)) else np.arange(merged.rows)
    columns = [np.where(np.concatenate(is_flat), kinds, -1.0)]
    columns += [merged.fields[name].numbers() for name in _COMPARED if merged.has(name)]
    keys = np.column_stack([_fingerprints(np.column_stack(columns)), np.concatenate(members)])
    _, first, of_row = np.unique(keys.view("V16").ravel(), return_index=True, return_inverse=True)
    files = np.repeat(np.arange(len(merged.files)), [file.rows for file in merged.files])
    return np.asarray(files != files[first][of_row])


def _fingerprints(values: Floats) -> Array:
    """Return a 64-bit hash of each row of `values`."""
    bits = np.ascontiguousarray(np.nan_to_num(values + 0.0, nan=np.inf)).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64) * 2 + 1
    mixed = (bits ^ (bits >> 32)) * factors
    return (mixed ^ (mixed >> 29)).sum(axis=1)
