"""A sample of the analysed state: rows of Xa that observations moved, beside those of Xb."""

from dataclasses import replace
from math import prod

import numpy as np
from numpy.linalg import norm

from etmtool.arrays import Floats, Ints, Mask, seeded_sample
from etmtool.dumps.datasets.ensembles import Ensemble, centre
from etmtool.dumps.datasets.fields import Labels
from etmtool.dumps.positions import Positions
from etmtool.ensemble.misfit import beyond_rescaling
from etmtool.errors import InputError
from etmtool.study.analysis_points import matching
from etmtool.study.match.coverage import covering
from etmtool.study.match.evidence import (
    StoredSample,
    affordable,
    near_anchors,
    rounding_of,
)
from etmtool.study.match.levels import level_names
from etmtool.study.match.members import sides_of_bounds, stale_members
from etmtool.study.study import Study

# Rows are looked at in growing draws, until enough of them have moved.
_DRAWS = (4096, 65_536, 524_288)
_MOST_DRAWN_VALUES = 2**24
_MOVED_FROM_ROUNDINGS = 30


def why_no_state(study: Study) -> str | None:
    """Return why the dump's Xa cannot be compared with a model, or None if it can."""
    dump, state = study.dump, study.dump.ensemble("Xb")
    if not (state and dump.has("Xa")):
        return "it needs both Xa and Xb"
    if not (study.filter.has_transform and study.has_tapers):
        return "modulated members and local matrices are compared in Ya"
    if study.is_global:
        return None
    positions, scheme = dump.positions_of("state", state), study.scheme
    if scheme.localize and positions.horizontal is None:
        return "a taper needs the state's positions"
    if scheme.localize_vertical and positions.pressure is None and positions.height is None:
        return "the vertical taper needs the state's levels"
    return None


def state_evidence(study: Study, size: int, *, clustered: bool = False) -> StoredSample | None:
    """Sample about `size` rows of the state before and after the analysis, to check settings.

    Rows come from every variable and layer, in units of their background spread; `clustered` keeps
    them near a few observations. Return None if `why_no_state` finds a reason, such as no Xa.
    """
    dump, state, analysed = study.dump, study.dump.ensemble("Xb"), study.dump.ensemble("Xa")
    if why_no_state(study) or state is None or analysed is None:
        return None
    positions, pool = dump.positions_of("state", state), np.arange(state.shape[0])
    if study.scheme.localize:
        positions = matching(positions, "state", dump.positions)
        pool = near_anchors(study, positions) if clustered else pool
    if positions.horizontal is not None and (study.scheme.localize or positions.located().any()):
        pool = pool[positions.located()[pool]]
    size, variables = affordable(study, size), _variables(state)
    for count in _DRAWS:
        drawn = _drawn(pool, variables, min(count, _MOST_DRAWN_VALUES // dump.members), study.seed)
        looked_at, lost = _as_evidence(study, state, analysed, drawn, variables, positions)
        is_changed, is_reached = _how_moved(looked_at)
        if is_reached.sum() >= 4 * size or len(drawn) == len(pool):
            break
    if not len(is_changed):
        raise InputError("no row of the state has a spread in Xb and all its members in Xa")

    def sample_of(rows: Mask) -> StoredSample | None:
        part = looked_at.take(np.flatnonzero(rows))
        return _covering(part, size, study.seed, rows.mean()) if rows.any() else None

    # A transform that only scales the members reaches no row, and a broken filter changes none.
    choices = is_reached & ~looked_at.is_at_a_bound, is_reached, is_changed, ~is_changed
    is_compared = next(rows for rows in choices if rows.any())
    compared, types = sample_of(is_compared), looked_at.types
    assert compared is not None
    unchanged = np.bincount(types.codes, ~is_changed, len(types.names)) / types.counts()
    return replace(
        compared,
        unchanged=dict(zip(types.names, unchanged.tolist(), strict=True)),
        set_aside=sample_of(~is_reached & ~is_compared),
        clipped=sample_of(is_reached & ~is_compared),
        missing=lost and _covering(lost, size, study.seed, len(lost.numbers) / len(is_changed)),
    )


def _covering(rows: StoredSample, size: int, seed: int, share: float) -> StoredSample:
    points = rows.positions.horizontal if rows.positions else None
    return replace(rows.take(covering(_strata(rows), points, size, seed)), share=float(share))


def _variables(state: Ensemble) -> Labels:
    sizes = {name: prod(grid.shape) for name, grid in state.variables.items()}
    name = state.name.rpartition(":")[2].rpartition("/")[2]
    sizes = sizes or {"state" if name == "Xb" else name: state.shape[0]}
    return Labels(np.repeat(np.arange(len(sizes), dtype=np.int32), [*sizes.values()]), tuple(sizes))


def _drawn(pool: Ints, variables: Labels, count: int, seed: int) -> Ints:
    """Draw about `count` of the row indices in `pool`, ascending, equally many of each variable."""
    codes, each = variables.codes[pool], max(256, count // len(variables.names))
    parts = [pool[codes == code] for code in range(len(variables.names))]
    return np.concatenate([part[seeded_sample(len(part), each, seed)] for part in parts])


def _as_evidence(
    study: Study,
    state: Ensemble,
    analysed: Ensemble,
    rows: Ints,
    variables: Labels,
    positions: Positions,
) -> tuple[StoredSample, StoredSample | None]:
    """Read `rows` of the background `state` and the analysis, in units of their background spread.

    `variables` and `positions` describe all rows of the state. Rows with no background spread are
    dropped, and those with a member missing from `analysed` are returned apart, if there are any.
    """
    stored = [each.keeping(rows).values(np.s_[:]) for each in (state, analysed)]
    with np.errstate(invalid="ignore"):
        has_spread = np.ptp(stored[0], axis=1) > 0
    rows, stored = rows[has_spread], [values[has_spread] for values in stored]
    is_whole = np.isfinite(stored[1]).all(axis=1)
    stored[1][~is_whole] = stored[0][~is_whole]
    rounding = np.hypot(rounding_of(stored[0], state), rounding_of(stored[1], analysed))
    whole = [values[is_whole] for values in stored]
    stale, are_members = stale_members(*whole), [not _is_centred(values) for values in whole]
    sides = sides_of_bounds(stored[1], variables.take(rows))  # before the values are centred
    (old_means, before), (new_means, after) = map(centre, stored)
    spreads = before.std(axis=1, ddof=1)
    has_increments = all(are_members) and study.dump.innovations is not None
    sample = StoredSample(
        name="Xa",
        before=(before / spreads[:, None])[:, None],
        after=(after / spreads[:, None])[:, None],
        offsets=((new_means - old_means) * all(are_members) / spreads)[:, None],
        has_increments=has_increments,
        rounding=np.hypot(rounding / spreads, _rounding_of_observations(study)),
        types=variables.take(rows),
        numbers=rows,
        population=state.shape[0],
        positions=positions.take(rows),
        stale=stale,
        levels=level_names(positions, variables, rows),
        sides=sides,
    )
    if is_whole.all():
        return sample, None
    return sample.take(np.flatnonzero(is_whole)), sample.take(np.flatnonzero(~is_whole))


def _is_centred(values: Floats) -> bool:
    return bool((np.abs(values.mean(axis=1)) <= 2e-2 * np.ptp(values, axis=1)).all())


def _rounding_of_observations(study: Study) -> float:
    """Return the root mean square rounding error of the stored Yb, over the observation errors.

    It estimates the error that this rounding causes in an analysed state row, over its spread.
    """
    part = study.dump.keeping(seeded_sample(study.dump.used, 256, study.seed))
    errors = rounding_of(part.background.values(np.s_[:]), part.background) / part.error_std
    return float(np.sqrt(np.mean(errors**2)))


def _how_moved(evidence: StoredSample) -> tuple[Mask, Mask]:
    """Return two masks of the sampled state rows, by how the filter's analysis changed them.

    The first marks any change beyond rounding. The second marks changes that are more than a
    rescaling of the perturbations, and so cannot be from inflation alone.
    """
    before, after, shifts = evidence.before[:, 0], evidence.after[:, 0], evidence.offsets[:, 0]
    update, least = after - before + shifts[:, None], least_move(evidence)
    return norm(update, axis=1) > least / 10, beyond_rescaling(before, update) > least


def least_move(evidence: StoredSample) -> Floats:
    """Return for each row the norm of an update that stands out from its rounding."""
    values = np.prod(evidence.after.shape[1:])
    return np.asarray(_MOVED_FROM_ROUNDINGS * evidence.rounding * np.sqrt(values) + 1e-12)


def _strata(evidence: StoredSample) -> Labels:
    """Label each sampled state row by its variable and layer together."""
    assert evidence.levels is not None
    levels, of_level = np.unique(evidence.levels.astype(str), return_inverse=True)
    distinct, codes = np.unique(evidence.types.codes * len(levels) + of_level, return_inverse=True)
    return Labels(codes, tuple(map(str, distinct)))
