"""Decide which observations are used, and account for the others."""

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Mask, spans
from etmtool.dumps.dump import Dump
from etmtool.dumps.ensembles import (
    Ensemble,
    background_ensemble,
    centre,
    matching_ensemble,
    means_are_zero,
)
from etmtool.dumps.fields import Contents, Labels
from etmtool.dumps.obs_errors import ERROR_NAMES, read_correlation, read_errors
from etmtool.dumps.positions import read_positions
from etmtool.errors import InputError

_VECTORS = (
    "y",
    "d",
    "yb_mean",
    "obs_qc",
    "obs_type",
    "obs_lat",
    "obs_lon",
    "obs_pressure",
    "obs_height",
)
_WARNED_REASONS = {
    "bad_error": "an error that is zero, negative or missing",
    "no_location": "no position",
}


def screen(contents: Contents, *, need_positions: bool = False) -> Dump:
    """Check the dump and drop unusable observations, each under the first reason that applies."""
    background, warnings = _background(contents)
    total, owner = background.shape[0], str(background)
    error_std, covariance = read_errors(contents, total, owner)
    means, stored_centred = _scan(background)
    innovations = _innovations(contents, means, stored_centred, owner, warnings)

    faults: dict[str, Mask] = {}
    if "obs_qc" in contents.fields:
        faults["qc"] = contents.fields["obs_qc"].vector(total, owner) != 0
    faults["missing"] = ~np.isfinite(means if innovations is None else means + innovations)
    faults["bad_error"] = ~np.isfinite(error_std)
    if need_positions:
        positions = read_positions(contents, "obs", total, owner)
        if positions.horizontal is None:
            raise contents.missing("obs_lat and obs_lon, or obs_coords, which localization needs")
        faults["no_location"] = ~positions.located()
    del means

    usable, dropped = np.ones(total, bool), {}
    for reason, faulty in faults.items():
        if count := int((usable & faulty).sum()):
            dropped[reason] = count
            usable &= ~faulty
            if reason in _WARNED_REASONS:
                warnings.append(f"dropped {count:,} observation(s) with {_WARNED_REASONS[reason]}")
    index = np.flatnonzero(usable)
    if len(index) == 0:
        cause = "every observation was dropped" if total else "the dump has no observations"
        warnings.append(f"{cause}, so T = I and DFS is 0")

    error_std = error_std[index]
    return Dump(
        contents=contents,
        background=background.keeping(index),
        index=index,
        error_std=error_std,
        correlation=None if covariance is None else read_correlation(covariance, index, error_std),
        innovations=None if innovations is None else innovations[index],
        types=_types(contents, total, owner).take(index),
        total=total,
        dropped=dropped,
        warnings=tuple(warnings),
    )


def _background(contents: Contents) -> tuple[Ensemble, list[str]]:
    """`Yb`, once the shapes of the other datasets are known to fit it."""
    fields = contents.fields
    if "Yb" not in fields:
        raise contents.missing("Yb (the background ensemble in observation space)")
    lengths = [fields[name].size for name in _VECTORS if name in fields]
    lengths += [max(fields[n].shape) for n in ERROR_NAMES if n in fields and fields[n].size > 1]
    background = background_ensemble(fields["Yb"], lengths[0] if lengths else None)
    for name in _VECTORS:
        if name in fields:
            fields[name].check_vector(background.shape[0], str(background))
    if "Xb" in fields:
        matching_ensemble(fields["Xb"], background)
    confirmed = lengths or "Xb" in fields or "obs_coords" in fields or background.shape[0] < 2
    assumed = f"took the last axis of {background} for the members; nothing in the dump confirms it"
    return background, [] if confirmed else [assumed]


def _scan(background: Ensemble) -> tuple[Floats, bool]:
    """The mean of each row (NaN if a member is missing), and whether all of them are zero."""
    total, members = background.shape
    means, seen, centred = np.empty(total), np.zeros(members, bool), True
    for rows in spans(total, members):
        values = background.values(rows)
        if not seen.all():
            seen |= np.isfinite(values).any(axis=0)
        means[rows], perturbations = centre(values)
        centred = centred and means_are_zero(means[rows], perturbations)
        progress.advance("Screening", rows.stop, total)
    if seen.any() and not seen.all():
        raise InputError(
            f"member {np.argmin(seen) + 1} of {members} (counted from 1) is missing throughout "
            f"{background.field.name}; write the dump without it"
        )
    return means, centred


def _innovations(
    contents: Contents, means: Floats, stored_centred: bool, owner: str, warnings: list[str]
) -> Floats | None:
    fields, total = contents.fields, len(means)
    if "d" in fields:
        return fields["d"].vector(total, owner)
    if "y" not in fields:
        return None
    if "yb_mean" in fields:
        means = fields["yb_mean"].vector(total, owner)
    elif stored_centred and np.isfinite(means).any():
        warnings.append("Yb is already centred, so y gives no innovations; add yb_mean or d")
        return None
    return fields["y"].vector(total, owner) - means


def _types(contents: Contents, total: int, owner: str) -> Labels:
    if "obs_type" in contents.fields:
        return contents.fields["obs_type"].labels(total, owner)
    return Labels(np.zeros(total, np.int32), ("all",))
