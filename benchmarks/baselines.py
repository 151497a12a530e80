"""What etmtool is measured against: one point after another, on one thread."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
from cases import REACH, VERTICAL_LNP, Case
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

Step = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _unit_vectors(file: h5py.File, prefix: str) -> np.ndarray:
    lat, lon = (np.radians(file[f"{prefix}_{name}"][()]) for name in ("lat", "lon"))
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _gaspari_cohn(z: np.ndarray) -> np.ndarray:
    near = (((-z / 4 + 0.5) * z + 5 / 8) * z - 5 / 3) * z * z + 1
    far = ((((z / 12 - 0.5) * z + 5 / 8) * z + 5 / 3) * z - 5) * z + 4 - 2 / (3 * np.maximum(z, 1))
    return np.where(z <= 1, near, np.maximum(far, 0))


class Baselines:
    """Reading the file and building the tree are not timed, though they are for etmtool."""

    def __init__(self, case: Case, path: Path) -> None:
        self._case = case
        with h5py.File(path) as file:
            self._members, self._std, self._y = (
                file["Yb"][()],
                np.sqrt(file["R"][()]),
                file["y"][()],
            )
            self._obs, self._points = _unit_vectors(file, "obs"), _unit_vectors(file, "state")
            self._levels = [np.log(file[f"{of}_pressure"][()]) for of in ("obs", "state")]
        self._tree = cKDTree(self._obs)
        perturbations = self._members - self._members.mean(axis=1, keepdims=True)
        self._z = perturbations / (self._std * np.sqrt(case.members - 1))[:, None]

    def plain(self, near: np.ndarray, weights: np.ndarray) -> np.ndarray:
        z = self._z[near] * np.sqrt(weights)[:, None]
        gamma, vectors = np.linalg.eigh(z.T @ z)
        return vectors / np.sqrt(1 + gamma) @ vectors.T

    def nedas(self) -> Step | None:
        """NEDAS's Numba kernel by its faster route, `eigh`, if both packages are installed."""
        if not (find_spec("NEDAS") and find_spec("numba")):
            return None
        from NEDAS.assim_tools.assimilators.ETKF.core import ensemble_transform_weights

        identity = np.eye(self._case.members)

        def step(near: np.ndarray, weights: np.ndarray) -> np.ndarray:
            members = self._members[near].T
            return ensemble_transform_weights(
                self._y[near], self._std[near], members, np.sqrt(weights), identity, True
            )

        return step

    def loop(self, step: Step, sample: np.ndarray) -> tuple[float, np.ndarray]:
        """Seconds for each point, and the points' transforms."""
        with threadpool_limits(1):
            step(*self._neighbours(sample[0]))  # Numba compiles on the first call
            started = time.perf_counter()
            transforms = [step(*self._neighbours(point)) for point in sample]
            spent = time.perf_counter() - started
        # NEDAS adds the weights of the mean to each column.
        stacked = np.array(transforms)
        return spent / len(sample), stacked - stacked.mean(
            axis=2, keepdims=True
        ) + 1 / self._case.members

    def _neighbours(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        here = self._points[point]
        near = np.array(self._tree.query_ball_point(here, 2 * np.sin(REACH / 2)), int)
        vertical = 1
        if self._case.vertical:
            gaps = np.abs(self._levels[0][near] - self._levels[1][point]) / VERTICAL_LNP
            near, vertical = near[gaps < 1], _gaspari_cohn(2 * gaps[gaps < 1])
        angles = np.arccos(np.minimum(self._obs[near] @ here, 1))
        return near, vertical * _gaspari_cohn(2 * angles / REACH)
