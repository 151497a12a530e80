"""The dataset `inflation`: a ρ for each row of the state. An analysis takes the nearest."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from etmtool.arrays import Floats, Ints
from etmtool.bundles import bundle
from etmtool.dumps.dump import Dump
from etmtool.dumps.positions import Positions
from etmtool.errors import InputError
from etmtool.local.geometry import Plane, Sphere
from etmtool.study.analysis_points import matching
from etmtool.study.local_matrices import positions_of_field


@bundle
class InflationField:
    """Covariance inflation factors that vary in space, and the position of each.

    If `positions` is empty, only their `mean` can be used.
    """

    values: Floats
    positions: Positions

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    def __str__(self) -> str:
        return f"{self.values.min():.3g} to {self.values.max():.3g} (a field)"

    def at(self, positions: Positions) -> Floats:
        """Return the inflation factor at `positions`, from the nearest grid column and level.

        Factors that were stored for the same place are averaged.
        """
        columns, wanted = self._columns[1], self._nearest_columns(positions)
        values = (np.bincount(columns, self.values) / np.bincount(columns))[wanted]
        for name in ("height", "pressure"):
            known, asked = getattr(self.positions, name), getattr(positions, name)
            if known is not None and asked is not None:
                by_level = _nearest_level(columns, known, self.values, wanted, asked)
                values = np.where(np.isnan(by_level), values, by_level)
        return values

    @cached_property
    def _columns(self) -> tuple[Any, Ints]:
        """A k-d tree of the distinct horizontal positions, and each value's index among them.

        Without horizontal positions, the tree is None and all indices are 0.
        """
        if self.positions.horizontal is None:
            return None, np.zeros(len(self.values), np.intp)
        from scipy.spatial import KDTree

        points, of_row = np.unique(self._points(self.positions), axis=0, return_inverse=True)
        period = self.positions.period
        return KDTree(points, boxsize=period if any(period) else None), of_row.ravel()

    def _nearest_columns(self, positions: Positions) -> Ints:
        tree = self._columns[0]
        if tree is None or positions.horizontal is None:
            return np.zeros(positions.count, np.intp)
        return tree.query(np.nan_to_num(self._points(positions)))[1]

    def _points(self, positions: Positions) -> Floats:
        assert positions.horizontal is not None
        geometry = Sphere() if self.positions.on_sphere else Plane(self.positions.period)
        # Wrap twice, since the remainder of a tiny negative number is the period itself.
        points = geometry.embed(positions.horizontal).T
        return points if self.positions.on_sphere else geometry.embed(points).T


def _nearest_level(
    columns: Ints, levels: Floats, values: Floats, wanted: Ints, asked: Floats
) -> Floats:
    """Look up a field's values at the nearest vertical level within given grid columns.

    The field has `values[i]` in column number `columns[i]` at `levels[i]`. Query j is for column
    `wanted[j]` at level `asked[j]`, and gives NaN if that column has no levels or the level is NaN.
    """
    known = np.isfinite(levels)
    if not known.any():
        return np.full(len(wanted), np.nan)
    # Lay the columns on one line, so far apart that the nearest level is in the same column.
    low, high = levels[known].min(), levels[known].max()
    stride = 4 * (high - low) or 1
    keys, of_row = np.unique(columns[known] * stride + (levels[known] - low), return_inverse=True)
    means = np.bincount(of_row, values[known]) / np.bincount(of_row)
    places = wanted * stride + (asked.clip(low, high) - low)
    nearest = np.searchsorted((keys[1:] + keys[:-1]) / 2, places)
    return np.where(np.abs(keys[nearest] - places) < stride / 2, means[nearest], np.nan)


def read_inflation_field(dump: Dump) -> InflationField | None:
    stored = dump.file.fields.get("inflation")
    if stored is None:
        return None
    values = stored.numbers().ravel()
    known = ~np.isnan(values)
    if not known.any() or not ((values[known] >= 1e-12) & (values[known] <= 1e12)).all():
        raise InputError(
            f"the field {stored.name} must hold positive factors; override it with --inflation"
        )
    if own := positions_of_field(dump, len(values)):
        return InflationField(values[known], own.take(known))
    positions = dump.positions_of("state", dump.ensemble("Xb"))
    if positions.count != len(values):
        return InflationField(values[known], Positions())
    if positions.horizontal is not None and dump.positions.horizontal is not None:
        positions = matching(positions, "state", dump.positions)
        positions = replace(positions, period=dump.positions.period)
        known &= positions.located()
    return InflationField(values[known], positions.take(known))
