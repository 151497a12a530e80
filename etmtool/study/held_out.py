"""Each observation's innovation against the analysis that is made without it, over its error."""

import numpy as np

from etmtool.arrays import Array, Floats, Ints
from etmtool.ensemble.cross_validation import held_out, held_out_explicitly
from etmtool.ensemble.spectrum import Spectrum
from etmtool.local.engine import Batch
from etmtool.study.at_observations import AtObs, centre_rows, global_figures, local_figures
from etmtool.study.study import Study

NEEDS = AtObs.DFS_SELF | AtObs.INCREMENT
_MOST_HALVINGS = 5


def why_not_held_out(study: Study) -> str | None:
    if study.dump.innovations is None:
        return "it needs innovations (y or d)"
    if study.dump.correlation is not None:
        return "its formula does not hold for correlated errors"
    if study.dump.repeats_observations:
        return "local matrices do not say which analysis is centred on an observation"
    return None


def held_out_locally(
    batch: Batch, spectrum: Spectrum, figures: dict[str, Array], factors: Floats | float = 1.0
) -> Floats:
    """Return the leave-one-out innovation of the observation at the centre of each local analysis.

    That is the observation less the analysis made without it, over its error. `figures` holds the
    `increment` and self-sensitivity `dfs_self` there, from `local_figures`. `factors` is the extra
    covariance inflation in the eigendecomposition `spectrum`, beyond the batch's own.
    """
    centre = batch.local_number(batch.inputs["centre"])
    innovations, root = batch.observations.innovations[centre], np.sqrt(factors)
    left, is_lost = held_out(innovations, root * figures["increment"], figures["dfs_self"])
    rows = centre_rows(batch)[:, 0] * np.reshape(root, (-1, 1)) if is_lost.any() else left
    for i in np.flatnonzero(is_lost).tolist():
        left[i] = held_out_explicitly(spectrum.stack, i, centre[i], rows[i], innovations[i])
    return left


def held_out_under(batch: Batch, spectrum: Spectrum, factors: Floats) -> Floats:
    """Return leave-one-out innovations, over the observation errors, under extra inflation.

    `factors` multiplies each analysis' covariance inflation. There is a result for the central
    observation of each local analysis, or for every observation of a global one.
    """
    spectrum = spectrum.inflated(factors)
    if not batch.is_global:
        return held_out_locally(batch, spectrum, local_figures(batch, spectrum, NEEDS), factors)
    figures, innovations = global_figures(spectrum, NEEDS), batch.observations.innovations
    left, is_lost = held_out(innovations, figures["increment"], figures["dfs_self"])
    for i in np.flatnonzero(is_lost).tolist():
        row = np.sqrt(factors[0]) * batch.observations.rows[i : i + 1][0]
        left[i] = held_out_explicitly(spectrum.stack, 0, i, row, innovations[i])
    return left


def spatial_blocks(study: Study, obs: Ints) -> Ints:
    """Split the observations with indices `obs` into spatial blocks; return each one's block.

    For n observations there are about √n blocks, and 32 at most. Without positions, neighbours in
    the file are grouped.
    """
    places, positions = study.problem.observations.places, study.dump.positions
    points = obs[None].astype(float)
    if places is not None and np.ptp(places.points, axis=1).any():
        points = places.points[:, obs]
    elif positions.horizontal is not None:
        points = np.nan_to_num(positions.horizontal[obs].T)
    blocks = np.zeros(len(obs), np.intp)
    for _ in range(int(np.clip(np.log2(max(len(obs), 1)) / 2, 1, _MOST_HALVINGS))):
        blocks *= 2
        for block in np.unique(blocks):
            inside = np.flatnonzero(blocks == block)
            along = points[np.ptp(points[:, inside], axis=1).argmax(), inside]
            middle = np.median(along)  # observations at one place stay together
            blocks[inside] += along > middle if middle < along.max() else along >= middle
    return np.unique(blocks, return_inverse=True)[1]
