"""`etmtool twin`."""
