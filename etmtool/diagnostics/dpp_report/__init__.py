"""`etmtool dpp-report`."""
