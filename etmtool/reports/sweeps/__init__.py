"""The sweeps. Each takes a study and a request, and returns a report with the table `sweep`."""

from etmtool.reports.sweeps.common import Request
from etmtool.reports.sweeps.over_inflation import inflation
from etmtool.reports.sweeps.over_localization import localization
from etmtool.reports.sweeps.over_members import members
from etmtool.reports.sweeps.over_thinning import thinning

__all__ = ["Request", "inflation", "localization", "members", "thinning"]
