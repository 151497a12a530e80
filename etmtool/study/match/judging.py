"""Judge every sampled row of the stored analysis, and gather what they show in a `Match`."""

from dataclasses import replace

import numpy as np

from etmtool.arrays import Array, Floats, Mask
from etmtool.bundles import bundle
from etmtool.dumps.positions import Positions
from etmtool.ensemble.misfit import (
    DIFFERS_FROM,
    EXACT_UP_TO,
    MOST_FROM_INTERPOLATION,
    Grade,
    beyond_rescaling,
)
from etmtool.ensemble.variants import VARIANTS
from etmtool.study.match.comparison import Comparison
from etmtool.study.match.evidence import StoredSample
from etmtool.study.match.outcome import Fate, Match, Part
from etmtool.study.match.replica import Replica
from etmtool.study.match.state_evidence import least_move
from etmtool.study.match.whereabouts import Whereabouts
from etmtool.study.study import Study

_A_PART = 1 / 20  # of the rows
_FEWEST_ROWS = 3  # that are "some", or that show how a group fits
_REACHED_FROM = 0.1  # of the median update, by which a model moves a row
_ODD_FROM = 10  # times the median misfit of the group that fits best
_FEW = 0.25  # of a group's rows
_MOST_MEMBERS = 3


@bundle
class _Rows:
    """Some rows of one sample, as they are judged."""

    sample: StoredSample
    fates: Array
    misfits: Floats
    is_far: Mask
    is_exact: Mask


def match_of(replica: Replica, found: Comparison) -> Match:
    """Judge the rows that `found` compares, and those that were set aside, under its scheme."""
    study, evidence = replica.study, found.evidence
    kinds = [_compared(replica, found), *_set_aside(replica, found)]
    where = _whereabouts(study, [each.sample for each in kinds])
    fates, misfits, is_far, is_exact = (
        np.concatenate([getattr(each, name) for each in kinds])
        for name in ("fates", "misfits", "is_far", "is_exact")
    )
    is_reached, is_idle = fates != Fate.UNREACHED, fates == Fate.UNANALYSED
    is_judged = np.isin(fates, (Fate.COMPARED, Fate.CLIPPED))
    idle_groups, in_idle_group = _idle_groups(where, is_idle, is_reached)
    odd_groups, in_odd_group = _odd_groups(where, misfits, is_far, is_exact, is_judged)
    is_rest = is_judged & ~in_odd_group
    may_be_interpolated = _may_be_interpolated(found)
    differing = None
    if _is_some(is_exact[is_rest]) and not may_be_interpolated:
        differing = _with_members(where.part(is_far & is_rest, is_rest), found)
    misses = not may_be_interpolated and _misses(found, is_rest[: len(found.stored)])
    if found.grade is Grade.EXACT:  # a bound must explain the rows that lie at it
        misses = bool((is_far & is_rest & (fates == Fate.CLIPPED)).any())
    unanalysed = where.part(is_idle & ~in_idle_group, is_reached)
    return Match(
        found.grade,
        found.misfit,
        evidence.name,
        misses=misses,
        may_be_interpolated=may_be_interpolated,
        has_ties=bool((fates == Fate.TIED).any()),
        unanalysed=Part(1.0) if _is_idle(study, found) else _if_sure(unanalysed, found, misses),
        missing=where.part(fates == Fate.MISSING, is_reached),
        differing=differing if differing and differing.share > _A_PART else None,
        clipped=where.part((fates == Fate.CLIPPED) & ~is_far, is_reached),
        odd_groups=odd_groups,
        idle_groups=() if misses else idle_groups,
        spread_ratio=_spread_ratio(found),
        stale=evidence.stale,
        repeated=evidence.repeated,
        rows=where.positions.columns() | {"misfit": misfits, "fate": fates},
    )


def _compared(replica: Replica, found: Comparison) -> _Rows:
    fates = np.full(len(found.stored), Fate.COMPARED.value, object)
    if found.grade is not Grade.EXACT:
        fates[replica.tied_rows(found.scheme) & ~found.exact_rows] = Fate.TIED.value
    return _Rows(found.evidence, fates, found.row_misfits, found.far_rows, found.exact_rows)


def _set_aside(replica: Replica, found: Comparison) -> list[_Rows]:
    evidence, kinds = found.evidence, []
    if evidence.clipped:
        kinds.append(_clipped(replica.of(evidence.clipped), found))
    if aside := evidence.set_aside:
        is_reached = _are_reached(replica.of(aside).compare(found.scheme), found)
        kinds.append(_uncompared(aside, np.where(is_reached, Fate.UNANALYSED, Fate.UNREACHED)))
    if evidence.missing:
        kinds.append(_uncompared(evidence.missing, np.array(Fate.MISSING)))
    return kinds


def _uncompared(sample: StoredSample, fates: Array) -> _Rows:
    none = np.zeros(len(sample.numbers), bool)
    fates = np.broadcast_to(fates, none.shape).astype(object)
    return _Rows(sample, fates, np.full(len(none), np.nan), none, none)


def _clipped(replica: Replica, found: Comparison) -> _Rows:
    """Judge rows with members at a bound, by a model that stops at the same bound."""
    sample, scheme = replica.evidence, found.scheme
    assert sample.sides is not None
    are_members_known = found.chance is None and not VARIANTS[scheme.variant].is_rotated
    if not (are_members_known and sample.has_increments):
        return _uncompared(sample, np.array(Fate.CLIPPED))
    free = replica.compare(scheme)
    beyond = sample.sides[:, None] * (free.modelled - free.stored)
    bounded = replace(free, modelled=np.where(beyond > 0, free.stored, free.modelled))
    is_tied = replica.tied_rows(scheme) & bounded.far_rows
    is_cut = (beyond.max(axis=(1, 2)) > least_move(sample)) | bounded.far_rows
    fates = np.select([is_tied, is_cut], [Fate.TIED, Fate.CLIPPED], Fate.COMPARED).astype(object)
    return _Rows(sample, fates, bounded.row_misfits, bounded.far_rows, bounded.exact_rows)


def _are_reached(aside: Comparison, found: Comparison) -> Mask:
    """Mark the rows of `aside` that the model moves clearly, beside those of `found`."""
    moves, usual = (beyond_rescaling(each.before, each.modelled) for each in (aside, found))
    least = np.maximum(_REACHED_FROM * np.median(usual), 2 * least_move(aside.evidence))
    return np.asarray(moves > least)


def _if_sure(unanalysed: Part | None, found: Comparison, misses: bool) -> Part | None:
    """Return the part unless the model's own reach is in doubt, as at the edge of a boxcar."""
    if unanalysed is None or (found.grade is Grade.NO and misses):
        return None
    tapers = found.scheme.localize, found.scheme.localize_vertical
    has_edge = any(taper and taper.shape.is_stepped for taper in tapers)
    is_sure = found.grade is Grade.EXACT and not has_edge
    return unanalysed if is_sure or unanalysed.share > _A_PART else None


def _is_idle(study: Study, found: Comparison) -> bool:
    """True if the filter did no more than rescale any row, though observations had a spread."""
    evidence = found.evidence
    if evidence.name != "Xa" or found.stored.shape[2] < 3:  # two members can only be rescaled
        return False
    if (beyond_rescaling(found.before, found.stored) > least_move(evidence) / 10).any():
        return False
    is_precise = np.median(least_move(evidence)) < DIFFERS_FROM
    return bool(is_precise and study.dump.background.spreads().any())


def _whereabouts(study: Study, samples: list[StoredSample]) -> Whereabouts:
    positions = _joined([_positions(study, each) for each in samples])
    variables = np.concatenate([each.types.texts() for each in samples])
    levels = np.concatenate([_levels(each) for each in samples])
    weights = [np.full(len(each.numbers), each.share / len(each.numbers)) for each in samples]
    return Whereabouts(positions, variables, levels, np.concatenate(weights))


def _levels(sample: StoredSample) -> Array:
    return np.full(len(sample.numbers), "", object) if sample.levels is None else sample.levels


def _positions(study: Study, sample: StoredSample) -> Positions:
    if sample.positions is not None:
        return sample.positions
    is_placed = study.has_tapers and not study.is_global  # else they are best left unread
    return study.dump.positions.take(sample.numbers) if is_placed else Positions()


def _joined(parts: list[Positions]) -> Positions:
    def joined(name: str) -> Floats | None:
        arrays = [getattr(each, name) for each in parts]
        return None if arrays[0] is None else np.concatenate(arrays)

    return replace(
        parts[0],
        horizontal=joined("horizontal"),
        pressure=joined("pressure"),
        height=joined("height"),
    )


def _groups(labels: Array, is_counted: Mask) -> dict[str, Mask]:
    return {name: is_counted & (labels == name) for name in dict.fromkeys(labels[is_counted])}


def _idle_groups(
    where: Whereabouts, is_idle: Mask, is_reached: Mask
) -> tuple[tuple[str, ...], Mask]:
    """Return the variables and layers of which no reached row was analysed, and their rows."""
    names, is_theirs = [], np.zeros_like(is_idle)
    for variable, of_variable in _groups(where.variables, is_reached).items():
        if is_idle[of_variable].all():
            names.append(variable)
            is_theirs |= of_variable
            continue
        for layer, rows in _groups(where.layers, of_variable).items():
            if is_idle[rows].all() and rows.sum() >= _FEWEST_ROWS:
                names.append(layer)
                is_theirs |= rows
    return tuple(dict.fromkeys(names)), is_theirs


def _odd_groups(
    where: Whereabouts, misfits: Floats, is_far: Mask, is_exact: Mask, is_judged: Mask
) -> tuple[tuple[str, ...], Mask]:
    """Return the variables and layers that differ throughout where others fit, and their rows."""
    names: list[str] = []
    is_theirs = np.zeros_like(is_far)
    is_judged = is_judged & np.isfinite(misfits)
    for labels, most in ((where.variables, 1.0), (where.layers, 0.5)):
        groups = _groups(labels, is_judged & ~is_theirs)
        groups = {name: rows for name, rows in groups.items() if rows.sum() >= _FEWEST_ROWS}
        medians = {name: np.median(misfits[rows]) for name, rows in groups.items()}
        best = min(medians.values(), default=np.inf)
        odd = {
            name: rows
            for name, rows in groups.items()
            if best < DIFFERS_FROM
            and medians[name] > _ODD_FROM * max(best, EXACT_UP_TO / _ODD_FROM)
            and is_far[rows].mean() > _FEW >= is_exact[rows].mean()
        }
        is_odd = np.any([np.zeros_like(is_far), *odd.values()], axis=0)
        if is_odd.sum() < most * is_judged.sum():  # most layers differ under a wrong taper
            names += odd
            is_theirs |= is_odd
    return tuple(names), is_theirs


def _is_some(rows: Mask) -> bool:
    return bool(rows.sum() >= max(_FEWEST_ROWS, _A_PART * len(rows)))


def _may_be_interpolated(found: Comparison) -> bool:
    """True for a Ya that a filter may have made from its grid, which leaves few rows exact."""
    if found.evidence.name != "Ya" or not found.scheme.is_local or found.grade is Grade.EXACT:
        return False
    return bool(found.misfit < MOST_FROM_INTERPOLATION and found.exact_rows.mean() < 0.5)


def _misses(found: Comparison, is_rest: Mask) -> bool:
    if found.chance is not None:
        return found.grade is Grade.NO
    if found.evidence.name == "Ya" and found.misfit > MOST_FROM_INTERPOLATION:
        is_rest = np.ones_like(is_rest)  # no operator makes a type differ by so much
    if not is_rest.any():
        return False
    rest = found.only(np.flatnonzero(is_rest))
    if rest.grade is not Grade.CLOSE:
        return rest.grade is Grade.NO
    return rest.evidence.name != "Ya" and rest.misfit > DIFFERS_FROM


def _with_members(part: Part | None, found: Comparison) -> Part | None:
    """Add the few members that hold nearly all of the difference, if there are such."""
    squares = np.square(found.modelled - found.stored).sum(axis=(0, 1))
    members = np.flatnonzero(squares > _ODD_FROM**2 * np.median(squares))
    is_theirs = len(members) <= _MOST_MEMBERS and squares[members].sum() > 0.9 * squares.sum()
    return replace(part, members=tuple(members.tolist())) if part and is_theirs else part


def _spread_ratio(found: Comparison) -> float:
    before, after = (np.linalg.norm(v, axis=(1, 2)) for v in (found.before, found.evidence.after))
    has_spread = before > 0
    return float(np.median(after[has_spread] / before[has_spread])) if has_spread.any() else np.nan
