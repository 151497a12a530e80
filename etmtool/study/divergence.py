"""A check that the spread describes the errors at all, as advice on ensemble size assumes."""

import numpy as np

from etmtool.arrays import spans
from etmtool.ensemble.consistency import Overlaps, SpreadFit, consistency_stderr, fit_of
from etmtool.notices import Kind, Notice
from etmtool.study.study import Study

_DIVERGED_FROM = 2.5  # the weighted consistency of all types together


def divergence(study: Study) -> Notice | None:
    """Return a warning if the innovations are far larger than spread and R allow, else None."""
    dump, observations = study.dump, study.problem.observations
    squares = float(observations.innovations @ observations.innovations)
    # Without the spread, this bounds the consistency, and mostly spares the pass over Yb.
    if squares <= _DIVERGED_FROM**2 * np.count_nonzero(observations.innovations):
        return None
    rho = study.field.at(dump.positions) if study.field else np.ones(dump.used)
    count, trace, overlaps = 0, 0.0, Overlaps(np.array([dump.used]), dump.members)
    for rows in spans(dump.used, dump.members):
        z = observations.rows[rows] * np.sqrt(rho[rows, None])
        count += int((z.any(axis=1) | (observations.innovations[rows] != 0)).sum())
        trace += float(np.vdot(z, z))
        overlaps.add(np.zeros(len(z), np.intp), z)
    consistency = np.sqrt([squares / (count + trace)])
    stderr = consistency_stderr(np.array([count]), np.array([trace]), overlaps.totals())
    if consistency[0] <= _DIVERGED_FROM or fit_of(consistency, stderr)[0] != SpreadFit.TOO_SMALL:
        return None
    text = (
        f"the innovations are {consistency[0]:.3g} times what spread and R predict, so the filter "
        "may have diverged; see etmtool innovations"
    )
    return Notice(Kind.DIVERGENCE, text, "innovations")
