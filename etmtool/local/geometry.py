"""Horizontal distances: arcs or chords on the sphere, straight lines on a plane or torus."""

from dataclasses import dataclass
from math import pi

import numpy as np

from etmtool.arrays import Array, Floats

EARTH_RADIUS_KM = 6371.0
RADIANS_PER_UNIT = {
    "km": 1 / EARTH_RADIUS_KM,
    "m": 1e-3 / EARTH_RADIUS_KM,
    "deg": pi / 180,
    "rad": 1.0,
}
_EMBEDDED_AT_ONCE = 2**13  # points, so that the temporaries stay in the cache
_SAME_PLACE = 1e-14
TABULATED_ARC_ERROR = 0.08  # rad, at most: three cuts of 0.01, and arccos(0.999)


@dataclass(frozen=True)
class Plane:
    """Euclidean space, in which coordinates may wrap around. Points are columns, (dimensions, n).

    `period` has the length at which each coordinate wraps, or 0 if it does not.
    """

    period: tuple[float, ...] = ()

    def embed(self, coordinates: Floats) -> Floats:
        """Turn `coordinates` (n, dimensions) into points (dimensions, n), wrapped if periodic."""
        points = np.array(coordinates.T, order="C")
        for axis, period in enumerate(self.period):
            if period:
                points[axis] %= period
        return points

    def distances(self, a: Floats, b: Floats) -> Floats:
        """Return the distances (n, m) from each point of `a` (D, n) to each point of `b` (D, m).

        They come from differences: a dot product would be faster, but loses the short distances.
        """
        total, spare = np.empty((2, a.shape[1], b.shape[1]))
        for axis in range(len(a)):
            gap = np.subtract(a[axis, :, None], b[axis], out=spare if axis else total)
            if self.period and self.period[axis]:
                np.abs(gap, out=gap)
                np.minimum(gap, self.period[axis] - gap, out=gap)
            np.square(gap, out=gap)
            if axis:
                total += gap
        return np.sqrt(total, out=total)

    def middle(self, points: Floats) -> Floats:
        """Return a point (D, 1) amid the `points` (D, n)."""
        return points.mean(axis=1, keepdims=True)

    def moved(self, coordinates: Floats, shift: Floats) -> Floats:
        """Return the points (dimensions, n) at `coordinates` (n, dimensions) plus `shift` (n, s).

        Only the first s coordinates move.
        """
        coordinates = coordinates.copy()
        coordinates[:, : shift.shape[1]] += shift
        return self.embed(coordinates)


@dataclass(frozen=True)
class Sphere(Plane):
    """The unit sphere, with distances in radii.

    Points are unit vectors, so the poles and the date line need no special care.
    """

    by_chord: bool = False  # measure distance along the chord, and not the arc

    def embed(self, coordinates: Floats) -> Floats:
        points = np.empty((3, len(coordinates)))
        for first in range(0, len(coordinates), _EMBEDDED_AT_ONCE):
            some = slice(first, first + _EMBEDDED_AT_ONCE)
            latitude = np.radians(coordinates[some, 0])
            longitude = np.radians(coordinates[some, 1] % 360)
            ring = np.cos(latitude)
            points[:, some] = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
        return points

    def distances(self, a: Floats, b: Floats) -> Floats:
        chord = super().distances(a, b)
        if self.by_chord:
            return chord
        if chord.max(initial=0) > 1.99:  # the arcsine loses digits near the antipode
            return 2 * np.arctan2(chord, super().distances(-a, b))
        chord *= 0.5
        np.arcsin(chord, out=chord)
        chord *= 2
        return chord

    def middle(self, points: Floats) -> Floats:
        mean = super().middle(points)
        length = np.linalg.norm(mean)
        return mean / length if length > 1e-3 else points[:, :1]

    def moved(self, coordinates: Floats, shift: Floats) -> Floats:
        """Return the points moved along great circles by `shift`, in metres east and north."""
        points, longitude = self.embed(coordinates), np.radians(coordinates[:, 1])
        east = np.array([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)])
        step = (
            east * shift[:, 0] + np.cross(points, east, axis=0) * shift[:, 1]
        ) * RADIANS_PER_UNIT["m"]
        angle = np.linalg.norm(step, axis=0)
        return points * np.cos(angle) + step * np.sinc(angle / pi)


def for_ranking(distances: Floats) -> Array:
    """Return distances, or their squares, so coarsely that rounding does not break a tie.

    That holds near 0 too, where one place has two spellings, as a pole has with any longitudes.
    """
    return np.maximum(distances, _SAME_PLACE).astype(np.float32)


def latitudes(points: Floats) -> Floats:
    """Return the latitudes, in radians, of `points` (3, n) on the sphere."""
    return np.asarray(np.arctan2(points[2], np.hypot(points[0], points[1])))


def tabulated_arcs(a: Floats, b: Floats) -> Floats:
    """Return the arcs (n, m) between points on the sphere, as DART's tables give them.

    Angles are cut towards zero at 0.01 rad, and the arc's cosine at 0.001.
    """
    lat_a, lat_b = latitudes(a)[:, None], latitudes(b)
    lon_a, lon_b = (np.arctan2(points[1], points[0]) % (2 * pi) for points in (a, b))
    lon_gap = np.abs(lon_a[:, None] - lon_b)
    cut_a, cut_b, cut_gap = (np.trunc(100 * angle) / 100 for angle in (lat_a, lat_b, lon_gap))
    cosine = np.sin(cut_a) * np.sin(cut_b) + np.cos(cut_a) * np.cos(cut_b) * np.cos(cut_gap)
    return np.asarray(np.arccos(np.trunc(1000 * cosine) / 1000))
