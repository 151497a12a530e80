"""`etmtool conditioning`."""
