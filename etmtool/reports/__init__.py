"""A module for each command: a dump and options in, a `Report` out."""
