"""`etmtool twin`."""

from etmtool.diagnostics.twin.command import twin as twin
