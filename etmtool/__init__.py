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

__version__ = "0.2.0"
__all__ = [
    "EtmtoolError",
    "InputError",
    "Report",
    "UsageError",
    "audit",
    "checkup",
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
    from etmtool.diagnostics.conditioning import conditioning
    from etmtool.diagnostics.dfs.command import dfs
    from etmtool.diagnostics.dpp_report import dpp_report
    from etmtool.diagnostics.efso.command import efso
    from etmtool.diagnostics.innovations.command import innovations
    from etmtool.diagnostics.inspect import inspect
    from etmtool.diagnostics.pool.command import pool
    from etmtool.diagnostics.sweep.command import sweep
    from etmtool.diagnostics.transform.command import transform
    from etmtool.report.report import Report
else:

    def __getattr__(name: str) -> object:
        # Imported on first use, so that `etmtool --help` does not wait for NumPy.
        if name not in __all__:
            raise AttributeError(f"module 'etmtool' has no attribute {name!r}")
        module = "report.report" if name == "Report" else f"diagnostics.{name}"
        module += "" if name in ("Report", "conditioning", "dpp_report", "inspect") else ".command"
        return getattr(import_module(f"etmtool.{module}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
