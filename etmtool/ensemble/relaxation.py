"""Relax analysis perturbations (…, k) back towards the inflated background's."""

import numpy as np

from etmtool.arrays import Floats


def relax(analysis: Floats, background: Floats, *, rtpp: float = 0, rtps: float = 0) -> Floats:
    """To the prior perturbations (RTPP), then to the prior spread (RTPS).

    >>> relax(np.array([1.0, -1]), np.array([-3.0, 3]), rtps=0.5).tolist()
    [2.0, -2.0]
    """
    if rtpp:
        analysis = (1 - rtpp) * analysis + rtpp * background
    if rtps:
        after, before = (rows.std(axis=-1, keepdims=True) for rows in (analysis, background))
        analysis = analysis * (1 - rtps + rtps * before / np.where(after > 0, after, np.inf))
    return analysis
