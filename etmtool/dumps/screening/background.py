"""What Yb shows: which rows are whole, the innovations, and doubts about the members."""

import numpy as np

from etmtool import progress
from etmtool.arrays import Floats, Ints, Mask, spans
from etmtool.bundles import bundle
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import centre, row_means
from etmtool.dumps.screening.suspects import as_ranges
from etmtool.errors import InputError
from etmtool.notices import Kind, Notice

_MOST_ROWS = 2000
_FEWEST_ROWS = 6


@bundle
class Scan:
    innovations: Floats | None
    is_whole: Mask  # no member is missing, nor is the innovation
    is_blank: Mask  # every member is missing
    warnings: list[Notice]
    kept: Floats  # the members of the rows that were asked for


def scan(contents: Contents, columns: Ints | None, keep: Mask | None = None) -> Scan:
    """Read the background ensemble in observation space once, and return what screening needs.

    That is the innovations, masks of the complete and the wholly missing rows, warnings, and the
    members' values in the rows that the mask `keep` marks. If `columns` selects some members, the
    innovations are relative to the mean of those.
    """
    background, total = contents.ensembles["Yb"], contents.rows
    means, is_blank = np.empty(total), np.zeros(total, bool)
    shift = np.zeros(0 if columns is None else total)  # the subset's mean less the whole's
    seen, nonzero = np.zeros((2, background.members), bool)
    lacking = np.zeros(background.members, int)  # in the rows that some member has
    kept: list[Floats] = [np.empty((0, background.members))]
    for rows in spans(total, background.members):
        values = background.values(rows)
        kept += [] if keep is None else [values[keep[rows]]]
        if not seen.all() or np.isnan(values.sum()):
            known = ~np.isnan(values)
            seen |= known.any(axis=0)
            is_blank[rows] = ~known.any(axis=1)
            lacking += (~known[~is_blank[rows]]).sum(axis=0)
        if not nonzero.all():
            nonzero |= (values != 0).any(axis=0)
        if columns is None:
            means[rows] = row_means(values)
        else:
            means[rows] = row_means(values[:, columns])
            shift[rows] = means[rows] - np.ma.masked_invalid(values).mean(axis=1).filled(np.nan)
        progress.advance("Screening", rows.stop, total)
    absent = np.flatnonzero(~seen) if columns is None else columns[~seen[columns]]
    if seen.any() and len(absent):
        raise InputError(
            f"member {absent[0] + 1} of {len(seen)} (counted from 1) is missing throughout "
            f"{background.name}; leave it out with --members"
        )
    warnings = _dying_members(background.name, lacking, total - int(is_blank.sum()), columns)
    chosen = background.of_members(columns)
    if total >= 10 and 0 < np.count_nonzero(~nonzero) <= len(nonzero) / 2 and not chosen.is_centred:
        warnings.append(
            Notice(
                Kind.SUSPECT_VALUES,
                f"member {np.argmin(nonzero) + 1} is zero throughout; if it was never written, "
                "use --members",
            )
        )
    innovations = _stated_innovations(contents)
    if innovations is not None:
        innovations = innovations - shift if len(shift) else innovations
    elif contents.has("y") and np.isfinite(means).any() and chosen.is_centred:
        warnings.append(
            Notice(
                Kind.IGNORED_DATA,
                "Yb is already centred, so y gives no innovations; add yb_mean or d",
            )
        )
    elif contents.has("y"):
        innovations = contents.vector("y") - means
    is_whole = np.isfinite(means) & (True if innovations is None else np.isfinite(innovations))
    values = np.vstack(kept)[:, np.s_[:] if columns is None else columns]
    return Scan(innovations, is_whole, is_blank, warnings, values)


def _dying_members(name: str, lacking: Ints, rows: int, columns: Ints | None) -> list[Notice]:
    members = np.arange(len(lacking)) if columns is None else columns
    dying = members[lacking[members] > rows / 2]
    others = np.setdiff1d(members, dying) + 1
    if len(others) < 2:
        return []
    listed = as_ranges(others)
    return [
        Notice(
            Kind.MISSING_VALUES,
            f"member {member + 1} of {name} is missing at {lacking[member]:,} of {rows:,} "
            f"observations, which are all dropped; --members {listed} leaves it out and keeps them",
            f"member {member + 1}",
        )
        for member in dying[:3]
    ]


def _stated_innovations(contents: Contents) -> Floats | None:
    if contents.has("d"):
        return contents.vector("d")
    if contents.has("y") and contents.has("yb_mean"):
        return contents.vector("y") - contents.vector("yb_mean")
    return None


def member_warnings(
    contents: Contents, used: Ints, columns: Ints | None, error_std: Floats
) -> list[Notice]:
    """Return warnings if the background ensemble Yb does not seem to hold ordinary members.

    Either its first member looks like the mean or a control run, or all look like perturbations
    about a control. `used` indexes the observations, of which the first `_MOST_ROWS` are read.
    `columns` selects members (None for all), and `error_std` is for every observation in the file.
    """
    whole, rows = contents.ensembles["Yb"], used[:_MOST_ROWS]
    background = whole.keeping(rows).of_members(columns)
    if len(rows) < _FEWEST_ROWS or background.members < 3:
        return []
    means, perturbations = centre(background.values(np.s_[:]))
    variances = np.einsum("ik,ik->i", perturbations, perturbations) / (background.members - 1)
    spreads, warnings = np.sqrt(variances), []
    if not (has_spread := spreads > 0).any():
        return []
    perturbations /= np.where(has_spread, spreads, np.inf)[:, None]
    distances = np.sqrt(np.einsum("ik,ik->k", perturbations, perturbations) / has_spread.sum())
    # By chance one of many members can lie near the mean; the one numbered 0 is suspect anyway.
    nearness = 0.6 if whole.numbers[:1] == (0,) else 1e-3
    if (columns is None or columns[0] == 0) and distances[0] < nearness * np.median(distances[1:]):
        what = "the ensemble's mean" if distances[0] < 1e-2 else "a control or the mean"
        which = "the member numbered 0" if whole.numbers[:1] == (0,) else "member 1"
        warnings.append(
            Notice(
                Kind.SUSPECT_VALUES,
                f"{which} of {whole.name} looks like {what}; --members 2-{whole.members} leaves "
                "it out",
            )
        )
    if contents.has("y") and not (contents.has("d") or contents.has("yb_mean") or whole.is_centred):
        departures = np.abs(contents.vector("y")[rows] - means) / np.hypot(spreads, error_std[rows])
        if np.median(departures) > 4 and np.mean(np.abs(means) < 1.5 * spreads) > 0.7:
            warnings.append(
                Notice(
                    Kind.SUSPECT_VALUES,
                    f"{whole.name} lies about 0, far from y: it may hold perturbations about a "
                    "control. If so the innovations are wrong; add yb_mean or d",
                )
            )
    return warnings
