"""Write GSI's diag files, as its source describes them."""

import netCDF4
import numpy as np
from foreign_files import netcdf
from plain_filter import gridded_globe
from synthetic import sphere_dump

WHOLE = sphere_dump(obs=12, members=4)
DUMP = {name: WHOLE[name] for name in ("Yb", "R", "y", "obs_lat", "obs_lon")}
ROWS, ONES = np.arange(12), np.ones(12)
CONVENTIONAL = {"Errinv_Final": DUMP["R"] ** -0.5, "Analysis_Use_Flag": ONES, "Time": ONES}
CONVENTIONAL |= {"Pressure": 500 * ONES, "Observation_Type": 120 + ROWS % 2}


def diag(folder, kind, columns, *, dump=DUMP, members=range(4), components=("",), **others):
    step = len(components)
    columns = columns | {"Latitude": dump["obs_lat"], "Longitude": dump["obs_lon"]}
    forecasts = {f"mem00{i + 1}": dump["Yb"][:, i] for i in members} | {"ensmean": 0 * dump["y"]}
    for name, forecast in forecasts.items():
        values = {key: column[::step] for key, column in columns.items()}
        for i, prefix in enumerate(components):
            values[f"{prefix}Observation"] = dump["y"][i::step]
            values[f"{prefix}Obs_Minus_Forecast_adjusted"] = (dump["y"] - forecast)[i::step]
        variables = {key: (["nobs"], column) for key, column in values.items()}
        path = netcdf(folder / f"diag_{kind}_ges.2026010100_{name}.nc4", **variables, **others)
        with netCDF4.Dataset(path, "a") as file:
            file.date_time = 2026010100
    return path


def small_run():
    """36 observations and a state, with errors within the EnKF's bounds."""
    whole = gridded_globe(obs=36, members=4)
    scale = np.linspace(0.5, 2, 36) / np.sqrt(whole["R"])
    scaled = {"Yb": whole["Yb"] * scale[:, None], "y": whole["y"] * scale}
    return whole | scaled | {"R": whole["R"] * scale**2}
