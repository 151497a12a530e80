"""Where some of the sampled rows lie: in which regions, variables and layers."""

import numpy as np

from etmtool.arrays import Array, Floats, Ints, Mask
from etmtool.bundles import bundle
from etmtool.dumps.positions import Positions
from etmtool.study.match.outcome import Box, Part

_MOST_REGIONS = 3
_MOST_ROWS = 300  # among which regions are looked for
_IN_THE_REGIONS = 0.8  # the share of the rows that must lie there
_FEWEST_EXPECTED = 4  # rows that chance would have put elsewhere, for each group that is named


@bundle
class Whereabouts:
    """The place of each sampled row, and the share of the whole that it stands for."""

    positions: Positions
    variables: Array
    layers: Array
    weights: Floats

    def part(self, is_in: Mask, is_counted: Mask) -> Part | None:
        """Describe the rows `is_in` by what sets them apart from the others that are counted."""
        if not is_in.any():
            return None
        share = self.weights[is_in].sum() / self.weights[is_counted].sum()
        names = []
        for labels in (self.variables, self.layers):
            theirs = tuple(dict.fromkeys(labels[is_in]))
            is_theirs = is_counted & np.isin(labels, theirs)
            expected = is_in.sum() * (is_counted.sum() / is_theirs.sum() - 1)
            is_confined = expected >= _FEWEST_EXPECTED * len(theirs)
            names.append(theirs if is_confined else ())
            is_counted = is_theirs if is_confined else is_counted
        regions = _regions(self.positions.take(is_counted), is_in[is_counted])
        return Part(float(share), regions, *names)


def _regions(positions: Positions, is_in: Mask) -> tuple[Box, ...]:
    """Return a few boxes that hold most of the rows `is_in`; none if those are scattered."""
    if positions.horizontal is None or is_in.all():
        return ()
    rows = np.flatnonzero(positions.located())[:: len(is_in) // _MOST_ROWS + 1]
    points, is_in = positions.horizontal[rows], is_in[rows]
    if not is_in.any():
        return ()
    periods = np.zeros(points.shape[1])
    periods[: len(positions.period)] = positions.period
    periods = np.array([0, 360.0]) if positions.on_sphere else periods
    clusters = _clusters(_squared_gaps(points, periods), is_in)
    largest = sorted(clusters, key=len, reverse=True)[:_MOST_REGIONS]
    if sum(map(len, largest)) < _IN_THE_REGIONS * is_in.sum():
        return ()
    names = list(positions.columns())
    return tuple(
        {names[axis]: _ends(points[cluster, axis], period) for axis, period in enumerate(periods)}
        for cluster in largest
    )


def _squared_gaps(points: Floats, periods: Floats) -> Floats:
    gaps = np.abs(points[:, None] - points)
    lengths = np.where(periods > 0, periods, np.inf)
    return np.asarray(np.square(np.minimum(gaps % lengths, lengths - gaps % lengths)).sum(axis=2))


def _clusters(squares: Floats, is_in: Mask) -> list[Ints]:
    """Join any two rows that have no other row between them, and return the groups that form."""
    from scipy.sparse.csgraph import connected_components

    rows, to_others = np.flatnonzero(is_in), squares[is_in][:, ~is_in]
    detours = np.array([(row + to_others).min(axis=1, initial=np.inf) for row in to_others])
    count, labels = connected_components(detours >= squares[is_in][:, is_in], directed=False)
    return [rows[labels == label] for label in range(count)]


def _ends(values: Floats, period: float) -> tuple[float, float]:
    """Return the ends of the shortest interval that holds the values, on a line or a circle."""
    if not period:
        return float(values.min()), float(values.max())
    values = values[np.argsort(values % period)]
    widest = np.diff(values % period, append=values[0] % period + period).argmax()
    return float(values[(widest + 1) % len(values)]), float(values[widest])
