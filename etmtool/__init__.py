"""Diagnostics for ensemble transform Kalman filters.

Each function takes a dump and returns a `Report`, whose `save` writes it to a file. Only the
names in `__all__` are public.

Sources
-------
The first argument, `source`, is a path, a mapping of dataset names to arrays, an `xarray.Dataset`,
or a list of these, which is merged. Arrays are never changed. For m observations, k members and n
rows of state, the main datasets are these; docs/dumps.md has the rest.

Yb : (m, k)
    The background members at the observations. Required.
R : scalar, (m,) or (m, m)
    The error variances, or their covariance, in the square of Yb's units. Required.
y : (m,)
    The observed values.
obs_lat, obs_lon, obs_pressure : (m,)
    Positions in degrees, and levels in Pa.
Xb, Xa : (n, k)
    The state's members before and after the analysis, at state_lat and state_lon.
Ya : (m, k)
    The filter's posterior at the observations.

Options for reading
-------------------
All options are keywords, with the names and values of the command line and `_` for `-`.

map, units : dict, or list of "NAME=VALUE"
    Where a dataset is, as in {"Yb": "/ens/hx"}; the unit of a position, a level or a time.
types, exclude_types : str or list of str
    The types of observation to use, or to leave out. `*` is a wildcard.
exclude_obs : path, or list of int
    Rows to leave out, counted from 0.
members : int, or list of int
    The first so many members, or those listed, counted from 1.
time : str
    One time, or "START,END". Only `compare` has `split`; elsewhere, loop over the times.
member_axis, qc_good, fills, strict
    The axis of the members, the flags of used observations, "none" to take no undeclared value for
    missing, and True to refuse a faulty observation.

Options for the filter
----------------------
docs/filter.md explains these. `inspect` takes only them and the options for reading.

config : path
    The filter's own enkf.prm, namelist or YAML, for the settings that no other option gives.
localize, localize_vertical : str or list of str
    Tapers, such as "gc-support:2000km" and "gaussian:0.4lnp", or "none"; or "TYPE=KIND:LENGTH".
distance, combine, taper_on : str
    "arc" or "chord"; "product" or "radial"; "weights" for an LETKF, or "increments" if serial.
inflation, posterior_inflation : float
    Factors on the covariance before and after the analysis. `cap_inflation` limits the second.
rtpp, rtps : float
    Relaxation to the prior perturbations and spread; `relax_to` is "inflated" or "background".
r_factor, length_factor : list of "TYPE=F"
    Factors on a type's error variance, and on its taper's length.
max_obs : int
    The most observations of a type in an analysis; `select` is "nearest" or "dfs".
filter_variant : str
    The filter's transform, or "perturbed". "rank-corrected" needs `span_fraction`, from 0 to 1.

Options for the analyses
------------------------
at, grid, levels, points
    The centres: "state" or "obs"; a grid's spacing in degrees, with its levels in Pa or m; or a
    list of (lat, lon) or (lat, lon, level).
sample, seed : int
    How many of the analyses to make, and the seed of everything random.
tables : list of str
    Tables to compute although they are costly, such as "observations".
arrays : bool
    False skips Xa, T and the table of observations.
plot : path or True
    The .png, .svg or .pdf to draw the figure in. True only gathers its data, for `Report.save`.
workers, scheduler
    The most threads or processes; or the address or file of Dask's scheduler.
modulated, modulate, modes
    For `transform`, `dfs`, `audit`, `innovations` and `sweep`: True to use Yb_mod; or a taper and
    a count of modes. `checkup` uses Yb_mod unless `modulated` is False.

Examples
--------
>>> import etmtool
>>> round(etmtool.dfs({"Yb": [[-1, 0, 1]], "R": 4}).summary["dfs"], 12)
0.2
"""

from importlib import import_module
from typing import TYPE_CHECKING

from etmtool.errors import EtmtoolError, InputError, UsageError

__version__ = "0.4.2"
__all__ = [
    "EtmtoolError",
    "InputError",
    "Report",
    "UsageError",
    "audit",
    "checkup",
    "compare",
    "conditioning",
    "dfs",
    "dpp_report",
    "efso",
    "innovations",
    "inspect",
    "pool",
    "sweep",
    "transform",
]

if TYPE_CHECKING:
    from etmtool.diagnostics.audit.command import audit
    from etmtool.diagnostics.checkup.command import checkup
    from etmtool.diagnostics.compare.command import compare
    from etmtool.diagnostics.conditioning.command import conditioning
    from etmtool.diagnostics.dfs.command import dfs
    from etmtool.diagnostics.dpp_report.command import dpp_report
    from etmtool.diagnostics.efso.command import efso
    from etmtool.diagnostics.innovations.command import innovations
    from etmtool.diagnostics.inspect import inspect
    from etmtool.diagnostics.pool import pool
    from etmtool.diagnostics.sweep.command import sweep
    from etmtool.diagnostics.transform.command import transform
    from etmtool.report.report import Report
else:

    def __getattr__(name: str) -> object:
        # Imported on first use, so that `etmtool --help` does not wait for NumPy.
        if name not in __all__:
            raise AttributeError(f"module 'etmtool' has no attribute {name!r}")
        modules = {
            "Report": "report.report",
            "inspect": "diagnostics.inspect",
            "pool": "diagnostics.pool",
        }
        module = modules.get(name, f"diagnostics.{name}.command")
        found = getattr(import_module(f"etmtool.{module}"), name)
        if name != "Report":
            found = import_module("etmtool.api").public(found)
        return globals().setdefault(name, found)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
