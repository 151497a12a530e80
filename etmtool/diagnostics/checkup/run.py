"""Old name."""

from etmtool.diagnostics.checkup.command import checkup_of_run

pool_checkups = checkup_of_run
