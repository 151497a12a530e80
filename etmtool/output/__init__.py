"""A `Report` as a terminal summary, JSON, CSV or HDF5."""
