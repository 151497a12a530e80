"""Numba versions of the most costly steps. The NumPy path is their reference.

Most kernels work on several analyses at once, one in each lane of a vector register: see `lanes`. B
is the number of analyses, and docs/theory.md defines the other symbols.
"""
