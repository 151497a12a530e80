"""Synthetic dumps with the shapes of real networks: soundings, aircraft, radiances, and cycles."""

from pathlib import Path

import h5py
import numpy as np
from cases import Case
from fast_filter import Regime, Tuning, dumps

import etmtool

LEVELS = np.geomspace(1e3, 1e5, 40)
VERTICAL = "gc-support:1lnp"
CHANNELS = 60
_COMMON_LEVELS = np.geomspace(1e3, 1e5, 25)
_VARIABLES = 3  # u, v and T
_OBSERVED_DEGREES = 20  # on each side of the middle; the grid lies well inside
_COLUMNS = np.arange(-6, 6, 0.5)


def write_network(
    path: Path,
    profiles: float = 0,
    aircraft: float = 0,
    radiances: float = 0,
    members: int = 80,
    count: int = 45_000,
) -> None:
    """Write `count` observations in these shares, around 576 columns of 40 levels."""
    rng = np.random.default_rng(0)

    def at_sites(share: float, pressures_of_a_site: np.ndarray) -> np.ndarray:
        sites = round(share * count / len(pressures_of_a_site))
        places = rng.uniform(-_OBSERVED_DEGREES, _OBSERVED_DEGREES, (sites, 2))
        places = places.repeat(len(pressures_of_a_site), axis=0)
        return np.column_stack([places, np.tile(pressures_of_a_site, sites)])

    def at_any_level(rows: np.ndarray, together: int) -> np.ndarray:
        logs = rng.uniform(*np.log(LEVELS[[0, -1]]), len(rows) // together)
        return np.column_stack([rows[:, :2], np.exp(logs).repeat(together)])

    kinds = {
        "SONDE": at_sites(profiles, _COMMON_LEVELS.repeat(_VARIABLES)),
        "AIRCRAFT": at_any_level(at_sites(aircraft, np.zeros(_VARIABLES)), _VARIABLES),
        # A channel's weighting function peaks at another pressure in each profile.
        "RADIANCE": at_any_level(at_sites(radiances, np.zeros(CHANNELS)), 1),
    }
    places = np.concatenate(list(kinds.values()))
    write_ensemble(path, len(places), members)
    grid = np.meshgrid(LEVELS, _COLUMNS, _COLUMNS, indexing="ij")
    with h5py.File(path, "r+") as file:
        file["obs_type"] = np.repeat(list(kinds), list(map(len, kinds.values()))).astype("S")
        file["obs_lat"], file["obs_lon"], file["obs_pressure"] = places.T
        for name, values in zip(("pressure", "lat", "lon"), grid, strict=True):
            file[f"state_{name}"] = values.ravel()


def write_ensemble(path: Path, rows: int, members: int) -> None:
    rng = np.random.default_rng(1)
    with h5py.File(path, "w") as file:
        file["Yb"] = rng.normal(280, 1, (rows, members))
        file["R"] = rng.uniform(2, 8, rows)
        file["y"] = rng.normal(280, 2.4, rows)


def write_run(path: Path) -> None:
    """Write 100 cycles of a Lorenz-96 LETKF, with its posterior and its settings."""
    cycles, settings = dumps(Regime(), Tuning(9, 1.06), 100, seed=1)
    with h5py.File(path, "w") as file:
        for name in ("Yb", "Ya", "y", "obs_coords", "obs_time"):
            file[name] = np.concatenate([cycle[name] for cycle in cycles])
        file["obs_time"].attrs["units"] = "seconds since 2026-01-01"
        file["R"] = cycles[0]["R"]
        file.attrs.update(settings, period=cycles[0]["period"])


def write_cycle(path: Path) -> None:
    """Write 100,000 observations with 80 members, and the posterior of an LETKF with two tapers."""
    Case(616, 1, members=80, types=12, with_posterior=True).write(path)
    write_posterior(path, 0, localize="gc-support:900km", localize_vertical=VERTICAL)


def write_posterior(path: Path, error: float, **scheme: str) -> None:
    """Ya of a filter with inflation and RTPS. `error` is noise, relative to the update."""
    with h5py.File(path) as file:
        dump = {name: file[name][()] for name in ("Yb", "R", "y")}
        for name in ("lat", "lon", "pressure"):
            dump[f"obs_{name}"] = dump[f"state_{name}"] = file[f"obs_{name}"][()]
    made = etmtool.transform(dump | {"Xb": dump["Yb"]}, inflation=1.1, rtps=0.7, **scheme)
    members = made.arrays["xa_mean"][:, None] + made.arrays[f"{made.summary['variant']}/Xa"]
    noise = np.random.default_rng(0).normal(0, error * np.std(members - dump["Yb"]), members.shape)
    with h5py.File(path, "r+") as file:
        file["Ya"][...] = members + noise
