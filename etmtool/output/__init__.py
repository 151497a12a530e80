"""A `Report` as a terminal summary, JSON, CSV, HDF5, a figure or a page."""
