"""The synthetic dumps that the benchmark runs on."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

SUPPORT_KM = 1000
VERTICAL_LNP = 1.0
REACH = SUPPORT_KM / 6371
LEVELS = np.geomspace(1e4, 1e5, 10)
_BLOCK = 100_000


@dataclass(frozen=True)
class Case:
    """Observations are uniformly random on the sphere, `local_obs` of them within 1000 km."""

    local_obs: float
    points: int
    members: int = 50
    types: int = 3
    vertical: bool = False
    scattered: bool = False
    rows_per_point: int = 0  # of Xb and Xf
    with_posterior: bool = False
    spacing: float = 0.5  # of the grid, in degrees

    @property
    def observations(self) -> int:
        return round(self.local_obs / ((1 - np.cos(REACH)) / 2))

    @property
    def flags(self) -> list[str]:
        vertical = ["--localize-vertical", f"gc-support:{VERTICAL_LNP}lnp"] * self.vertical
        return ["--at", "state", "--localize", f"gc-support:{SUPPORT_KM}km", *vertical]

    def write(self, path: Path) -> None:
        rng = np.random.default_rng(0)
        count, state = self.observations, self._state(rng)
        with h5py.File(path, "w") as file:
            for name in ("Yb", "Ya")[: 1 + self.with_posterior]:
                _ensemble(file, name, count, self.members, rng)
            file["R"], file["y"] = rng.uniform(2, 8, count), rng.normal(280, 2, count)
            file["obs_type"] = (np.arange(count) * self.types // count).astype("S2")
            for name, values in _scattered(count, rng).items():
                file[f"obs_{name}"] = values
            for name, values in state.items():
                file[f"state_{name}"] = np.tile(values, self.rows_per_point or 1)
                file[f"forecast_{name}"] = file[f"state_{name}"]
            if rows := self.points * self.rows_per_point:
                file["Xf"] = _ensemble(file, "Xb", rows, self.members, rng)
                file["e_new"], file["e_old"] = rng.standard_normal((2, rows))

    def _state(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The grid from the equator outwards: where its points are furthest apart."""
        if self.scattered:
            return _scattered(self.points, rng)
        latitudes = np.arange(self.spacing / 2 - 90, 90, self.spacing)
        axes = (
            latitudes[np.argsort(np.abs(latitudes))],
            np.arange(self.spacing / 2, 360, self.spacing),
            LEVELS[: None if self.vertical else 1],
        )
        columns = (axis.ravel()[: self.points] for axis in np.meshgrid(*axes, indexing="ij"))
        return dict(zip(("lat", "lon", "pressure"), columns, strict=True))


def _scattered(count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {
        "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
        "lon": rng.uniform(0, 360, count),
        "pressure": np.exp(rng.uniform(np.log(LEVELS[0]), np.log(LEVELS[-1]), count)),
    }


def _ensemble(
    file: h5py.File, name: str, rows: int, members: int, rng: np.random.Generator
) -> h5py.Dataset:
    dataset = file.create_dataset(name, (rows, members), "f8")
    for start in range(0, rows, _BLOCK):
        dataset[start : start + _BLOCK] = rng.normal(280, 1, (min(_BLOCK, rows - start), members))
    return dataset
