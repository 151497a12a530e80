"""One pass over Yb: which rows are whole, and the innovations."""

from dataclasses import dataclass

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Ints, Mask, spans
from etmtool.dumps.contents import Contents
from etmtool.dumps.ensembles import centre, means_are_zero
from etmtool.errors import InputError

_SENTINELS = {-999.0, -9999.0, -99999.0, -888888.0, -999999.0, 1e20, 1e30, float(np.float32(1e20))}


@dataclass(frozen=True)
class Scan:
    innovations: Floats | None
    is_whole: Mask  # no member is missing, nor is the innovation
    is_blank: Mask  # every member is missing


def scan(contents: Contents, columns: Ints | None, warnings: list[str]) -> Scan:
    """With some `columns` only, the innovations are those of their own mean."""
    background, total = contents.ensembles["Yb"], contents.rows
    means, is_blank = np.empty(total), np.zeros(total, bool)
    shift = np.zeros(0 if columns is None else total)  # the subset's mean less the whole's
    seen, centred = np.zeros(background.members, bool), True
    nonzero, sentinels = np.zeros(background.members, bool), set()
    for rows in spans(total, background.members):
        values = background.values(rows)
        if not seen.all() or np.isnan(values[:, 0]).any():
            known = ~np.isnan(values)
            seen |= known.any(axis=0)
            is_blank[rows] = ~known.any(axis=1)
        sentinels |= _SENTINELS & {ends.reduce(values, axis=None) for ends in (np.fmin, np.fmax)}
        if not nonzero.all():
            nonzero |= (values != 0).any(axis=0)
        if columns is None:
            whole_means, values = centre(values)
            means[rows] = whole_means
        else:
            means[rows] = centre(values[:, columns])[0]
            whole_means = np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)
            shift[rows], values = means[rows] - whole_means, np.nan_to_num(values)
        centred = centred and means_are_zero(whole_means, values)
        progress.advance("Screening", rows.stop, total)
    absent = np.flatnonzero(~seen) if columns is None else columns[~seen[columns]]
    if seen.any() and len(absent):
        raise InputError(
            f"member {absent[0] + 1} of {len(seen)} (counted from 1) is missing throughout "
            f"{background.name}; leave it out with --members"
        )
    for value in sentinels:
        warnings.append(
            f"{background.name} holds {value:g}; if that is a fill value, declare it as _FillValue"
        )
    if not centred and total >= 10 and 0 < np.count_nonzero(~nonzero) <= len(nonzero) / 2:
        warnings.append(
            f"member {np.argmin(nonzero) + 1} is zero throughout; if it was never written, "
            "use --members"
        )
    innovations = _innovations(contents, means, shift, centred, warnings)
    is_whole = np.isfinite(means) & (True if innovations is None else np.isfinite(innovations))
    return Scan(innovations, is_whole, is_blank)


def _innovations(
    contents: Contents, means: Floats, shift: Floats, centred: bool, warnings: list[str]
) -> Floats | None:
    fields, shape = contents.fields, (contents.rows, contents.owner)
    if "d" in fields:
        innovations = fields["d"].vector(*shape)
    elif "y" in fields and "yb_mean" in fields:
        innovations = fields["y"].vector(*shape) - fields["yb_mean"].vector(*shape)
    elif "y" in fields and not (centred and np.isfinite(means).any()):
        return fields["y"].vector(*shape) - means
    else:
        if "y" in fields:
            warnings.append("Yb is already centred, so y gives no innovations; add yb_mean or d")
        return None
    return innovations - shift if len(shift) else innovations
