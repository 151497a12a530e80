"""Signs that the columns of Yb are not all plain members."""

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.dumps.contents import Contents
from etmtool.dumps.datasets.ensembles import centre

_MOST_ROWS = 2000
_FEWEST_ROWS = 6


def doubts_on_members(
    contents: Contents, used: Ints, columns: Ints | None, error_std: Floats
) -> list[str]:
    """From the first rows that are `used`."""
    whole, rows = contents.ensembles["Yb"], used[:_MOST_ROWS]
    background = whole.keeping(rows).of_members(columns)
    if len(rows) < _FEWEST_ROWS or background.members < 3:
        return []
    means, perturbations = centre(background.values(np.s_[:]))
    spreads, doubts = perturbations.std(axis=1, ddof=1), []
    if not (has_spread := spreads > 0).any():
        return []
    distances = np.sqrt(
        np.mean((perturbations[has_spread] / spreads[has_spread, None]) ** 2, axis=0)
    )
    # By chance one of many members can lie near the mean; the one numbered 0 is suspect anyway.
    nearness = 0.6 if whole.numbers[:1] == (0,) else 1e-3
    if (columns is None or columns[0] == 0) and distances[0] < nearness * np.median(distances[1:]):
        what = "the ensemble's mean" if distances[0] < 1e-2 else "a control or the mean"
        which = "the member numbered 0" if whole.numbers[:1] == (0,) else "member 1"
        doubts.append(
            f"{which} of {whole.name} looks like {what}; --members 2-{whole.members} leaves it out"
        )
    if contents.has("y") and not (contents.has("d") or contents.has("yb_mean") or whole.is_centred):
        departures = np.abs(contents.vector("y")[rows] - means) / np.hypot(spreads, error_std[rows])
        if np.median(departures) > 4 and np.mean(np.abs(means) < 1.5 * spreads) > 0.7:
            doubts.append(
                f"{whole.name} lies about 0, far from y: it may hold perturbations about a "
                "control. If so the innovations are wrong; add yb_mean or d"
            )
    return doubts
