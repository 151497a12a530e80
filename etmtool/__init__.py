"""Diagnostics for ensemble transform Kalman filters.

Each function takes a dump (a path, or a mapping of dataset names to arrays) and returns a `Report`.
Only the names in `__all__` are public.

>>> import etmtool
>>> round(etmtool.dfs({"Yb": [[-1, 0, 1]], "R": 4}).summary["dfs"], 12)
0.2
"""

from importlib import import_module
from typing import TYPE_CHECKING

from etmtool.errors import EtmtoolError, InputError, UsageError

__version__ = "0.1.0"
__all__ = [
    "EtmtoolError",
    "InputError",
    "Report",
    "UsageError",
    "conditioning",
    "dfs",
    "dpp_report",
    "efso",
    "inspect",
    "pool",
    "sweep",
    "transform",
]

if TYPE_CHECKING:
    from etmtool.reports.conditioning import conditioning
    from etmtool.reports.dfs import dfs
    from etmtool.reports.dpp_report import dpp_report
    from etmtool.reports.efso import efso
    from etmtool.reports.inspect import inspect
    from etmtool.reports.pool import pool
    from etmtool.reports.report import Report
    from etmtool.reports.sweep import sweep
    from etmtool.reports.transform import transform
else:

    def __getattr__(name: str) -> object:
        # Imported on first use, so that `etmtool --help` does not wait for NumPy.
        if name not in __all__:
            raise AttributeError(f"module 'etmtool' has no attribute {name!r}")
        return getattr(import_module(f"etmtool.reports.{name.lower()}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
