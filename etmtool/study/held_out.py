"""When observations can be held out of their analyses, and the blocks that judge the score."""

import numpy as np

from etmtool.arrays import Ints
from etmtool.study.study import Study

_MOST_HALVINGS = 5


def why_not_held_out(study: Study) -> str | None:
    if study.dump.innovations is None:
        return "it needs innovations (y or d)"
    if study.dump.correlation is not None:
        return "its formula does not hold for correlated errors"
    if study.dump.repeats_observations:
        return "local matrices do not say which analysis is centred on an observation"
    return None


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
